"""A solver's `_info_state_nodes`. As in OpenSpiel, writes to them steer the run."""

import collections
import math
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any

import numpy as np

from open_spiel_hs.base import checks
from open_spiel_hs.compiled.steps import EDITED
from open_spiel_hs.errors import InputError
from open_spiel_hs.methods.runs import Run
from open_spiel_hs.tabular.tree import TabularTree


class InfoStateNodes(Mapping[str, "InfoStateNode"]):
    """Stands in for OpenSpiel's dictionary of `_InfoStateNode`s, reading and writing the engine."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._tree = run.tree.tabulated(
            "A game that was not walked has no _info_state_nodes. Read its policies, or on a "
            "small game build the solver on walk_game(game, tabular=True)."
        )
        self._rows = self._tree.state_lookup

    def __getitem__(self, key: str) -> "InfoStateNode":
        return InfoStateNode(self._run, self._tree, self._rows[key])

    def __setitem__(self, key: str, node: Any) -> None:
        target = self[key]
        target.cumulative_regret = node.cumulative_regret
        target.cumulative_policy = node.cumulative_policy

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


class InfoStateNode:
    __slots__ = ("_cells", "_row", "_run", "_tree")

    def __init__(self, run: Run, tree: TabularTree, row: int) -> None:
        self._run, self._tree, self._row = run, tree, row
        cells = range(*tree.rows.row_cells[row : row + 2])
        self._cells = dict(sorted((int(tree.rows.actions[cell]), cell) for cell in cells))

    @property
    def legal_actions(self) -> list[int]:
        return list(self._cells)

    @property
    def index_in_tabular_policy(self) -> int:
        return self._row

    @property
    def player(self) -> int:
        return int(self._tree.rows.players[self._row])

    @property
    def cumulative_regret(self) -> MutableMapping[int, float]:
        return _Regrets(self._run, self._tree, self._cells)

    @cumulative_regret.setter
    def cumulative_regret(self, values: Mapping[int, float]) -> None:
        self.cumulative_regret.update(dict.fromkeys(self._cells, 0.0) | dict(values))

    @property
    def cumulative_policy(self) -> MutableMapping[int, float]:
        return _PolicySums(self._run, self._tree, self._cells)

    @cumulative_policy.setter
    def cumulative_policy(self, values: Mapping[int, float]) -> None:
        self.cumulative_policy.update(dict.fromkeys(self._cells, 0.0) | dict(values))


class _ByAction(MutableMapping[int, float]):
    def __init__(self, run: Run, tree: TabularTree, cells: dict[int, int]) -> None:
        self._run, self._tree, self._cells = run, tree, cells

    def _sequences(self, action: int) -> np.ndarray:
        starts, sequences = self._tree.cell_sequences
        cell = self._cells[action]
        return sequences[starts[cell] : starts[cell + 1]]

    def _check_write(self, action: int, value: float) -> None:
        if action not in self._cells:
            raise InputError(f"Action {action!r} is not legal here. Use one of {list(self)}.")
        if not (checks.is_number(value) and math.isfinite(value)):
            raise InputError(f"A cumulative value must be a finite number; got {value!r}.")
        self._run.forget_fit()

    def __delitem__(self, action: int) -> None:
        self[action] = 0.0  # What OpenSpiel's defaultdict would read afterwards.

    def clear(self) -> None:
        self.update(dict.fromkeys(self, 0.0))

    def copy(self) -> dict[int, float]:
        return collections.defaultdict(float, self)

    __copy__ = copy

    def __iter__(self) -> Iterator[int]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return repr(dict(self))


class _Regrets(_ByAction):
    def __getitem__(self, action: int) -> float:
        return float(self._run.engine.regret[self._tree.cell_slots[self._cells[action]]])

    def __setitem__(self, action: int, value: float) -> None:
        self._check_write(action, value)
        self._run.engine.regret[self._tree.sequence_slots[self._sequences(action)]] = value
        self._run.engine.clock[EDITED] = 1


class _PolicySums(_ByAction):
    """In OpenSpiel's units: unscaled weights, added once for each history."""

    def _unit(self) -> float:
        scale = self._run.current_scales()[0]
        if scale > 700:
            raise InputError(
                f"cumulative_policy is about e^{scale:.0f} here, beyond a float. "
                "Use average_policy(), which is kept in range."
            )
        return math.exp(scale)

    def __getitem__(self, action: int) -> float:
        sequences = self._sequences(action)
        sums = self._run.engine.averages[0, self._tree.sequence_slots[sequences]]
        return float(sums @ self._tree.rows.sequence_histories[sequences]) * self._unit()

    def __setitem__(self, action: int, value: float) -> None:
        self._check_write(action, value)
        if value < 0:
            raise InputError(f"A cumulative policy cannot be negative; got {value!r}.")
        if self._run.recipe.averaging == "fitted":
            raise InputError(
                "Fitted averaging has no one cumulative_policy. Use 'power' to edit it."
            )
        sequences = self._sequences(action)
        histories = self._tree.rows.sequence_histories[sequences].sum()
        slots = self._tree.sequence_slots[sequences]
        self._run.engine.averages[0, slots] = value / self._unit() / histories
