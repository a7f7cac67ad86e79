"""Drop-ins for `pyspiel.CFRSolver` and `pyspiel.CFRPlusSolver`, whose policies are C++ ones."""

from collections.abc import Callable
from typing import Any

import pyspiel

from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.policies.convert import to_cpp
from open_spiel_hs.solvers import classes

__all__ = ["CFRPlusSolver", "CFRSolver"]


class _LivePolicy(pyspiel.Policy):
    """As the C++ solvers' policies do, it follows the run."""

    def __init__(self, solver: "CFRSolver", make: Callable[[], pyspiel.TabularPolicy]) -> None:
        super().__init__()
        self._solver, self._make = solver._solver, make
        self._iteration, self._rows = -1, dict[str, Any]()

    def get_state_policy(self, state: Any, player: int | None = None) -> list[tuple[int, float]]:
        if self._iteration != self._solver.iteration:
            self._iteration, self._rows = self._solver.iteration, self._make().policy_table()
        if not isinstance(state, str):
            state = state.information_state_string(
                state.current_player() if player is None else player
            )
        if state not in self._rows:
            raise pyspiel.SpielError(f"No policy found for the information state {state!r}.")
        return list(self._rows[state])

    def action_probabilities(self, state: Any, player: int | None = None) -> dict[int, float]:
        return dict(self.get_state_policy(state, player))

    def get_state_policy_as_parallel_vectors(self, state: Any) -> tuple[list[int], list[float]]:
        probabilities = self.action_probabilities(state)
        return list(probabilities), list(probabilities.values())

    def serialize(self, double_precision: int = -1, delimiter: str = "<~>") -> str:
        return self._make().serialize(double_precision, delimiter)


class CFRSolver:
    """CFR with alternating updates."""

    _kind: Any = classes.CFRSolver

    def __init__(self, game: GameLike) -> None:
        self._solver = self._kind(walk_game(game, tabular=True))

    def evaluate_and_update_policy(self) -> None:
        self._solver.evaluate_and_update_policy()

    def average_policy(self) -> pyspiel.Policy:
        return _LivePolicy(self, self.tabular_average_policy)

    def current_policy(self) -> pyspiel.Policy:
        return _LivePolicy(self, self.tabular_current_policy)

    def tabular_average_policy(self) -> pyspiel.TabularPolicy:
        return self._solver.tabular_average_policy()

    def tabular_current_policy(self) -> pyspiel.TabularPolicy:
        with self._solver._turns.next():
            return to_cpp(self._solver._run.tree, self._solver._engine.current)


class CFRPlusSolver(CFRSolver):
    """CFR+, with alternating updates and linear averaging."""

    _kind = classes.CFRPlusSolver
