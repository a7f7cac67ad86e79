"""A drop-in for `open_spiel.python.algorithms.cfr`. Write `from open_spiel_hs import cfr`.

The helper functions and `_CFRSolverBase` are OpenSpiel's own. The helpers work on our solvers'
nodes and policies. A direct subclass of that base writes its own loop, and runs at OpenSpiel's
speed.
"""

from open_spiel.python.algorithms import cfr as open_spiels

from open_spiel_hs.solvers.classes import CFRPlusSolver, CFRSolver
from open_spiel_hs.solvers.switched_classes import _CFRSolver

__all__ = ["CFRPlusSolver", "CFRSolver", "_CFRSolver"]

_CFRSolverBase = open_spiels._CFRSolverBase
_InfoStateNode = open_spiels._InfoStateNode
_apply_regret_matching_plus_reset = open_spiels._apply_regret_matching_plus_reset
_regret_matching = open_spiels._regret_matching
_update_average_policy = open_spiels._update_average_policy
_update_current_policy = open_spiels._update_current_policy
