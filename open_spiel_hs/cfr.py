"""A drop-in for `open_spiel.python.algorithms.cfr`. Write `from open_spiel_hs import cfr`.

The helper functions and `_CFRSolverBase` are OpenSpiel's own. The helpers work on our solvers'
nodes and policies. A direct subclass of that base writes its own loop, and runs at OpenSpiel's
speed.
"""

from open_spiel.python.algorithms import cfr as open_spiels

from open_spiel_hs.games.trees import GameLike
from open_spiel_hs.methods import algorithms
from open_spiel_hs.schedules import Schedule
from open_spiel_hs.solvers.classes import CFRPlusSolver, CFRSolver
from open_spiel_hs.solvers.solver import Solver

__all__ = ["CFRPlusSolver", "CFRSolver", "_CFRSolver"]

_CFRSolverBase = open_spiels._CFRSolverBase
_InfoStateNode = open_spiels._InfoStateNode
_apply_regret_matching_plus_reset = open_spiels._apply_regret_matching_plus_reset
_regret_matching = open_spiels._regret_matching
_update_average_policy = open_spiels._update_average_policy
_update_current_policy = open_spiels._update_current_policy


class _CFRSolver(Solver):
    """CFR with each of its usual changes on or off, as OpenSpiel's class of this name.

    Args:
      game: A sequential game, a name for `load_game`, or the result of `walk_game`.
      alternating_updates: Whether each player sees the new policies of those before it.
      linear_averaging: Whether iteration t has the weight t in the average, rather than 1.
      regret_matching_plus: Whether negative regrets are set to 0 after each iteration.

    Raises:
      GameError: CFR cannot solve the game, or it is too large.
    """

    def __init__(
        self,
        game: GameLike,
        alternating_updates: bool,
        linear_averaging: bool,
        regret_matching_plus: bool,
    ) -> None:
        name = "cfr+" if regret_matching_plus else "cfr"
        schedule = Schedule(gamma=1 if linear_averaging else 0)
        super().__init__(
            game, algorithms.make_recipe(name, 1000, schedule, None, bool(alternating_updates))
        )
