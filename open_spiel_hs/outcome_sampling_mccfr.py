"""A drop-in for `open_spiel.python.algorithms.outcome_sampling_mccfr`."""

from open_spiel_hs.solvers.sampling import OutcomeSamplingSolver

__all__ = ["OutcomeSamplingSolver"]
