"""A drop-in for `open_spiel.python.algorithms.external_sampling_mccfr`."""

from open_spiel_hs.solvers.sampling import AverageType, ExternalSamplingSolver

__all__ = ["AverageType", "ExternalSamplingSolver"]
