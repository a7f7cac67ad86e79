"""A drop-in for `open_spiel.python.algorithms.discounted_cfr`."""

from open_spiel_hs import cfr
from open_spiel_hs.solvers.classes import DCFRSolver, LCFRSolver
from open_spiel_hs.solvers.switched_classes import _DCFRSolver

__all__ = ["DCFRSolver", "LCFRSolver", "_DCFRSolver"]

_InfoStateNode = cfr._InfoStateNode
