"""A solver's `_info_state_nodes`. As in OpenSpiel they are dicts, whose writes steer the run."""

import collections
import math
import weakref
from collections.abc import Mapping, MutableMapping
from typing import Any

from open_spiel_hs.base import checks
from open_spiel_hs.base.arrays import Indices
from open_spiel_hs.compiled.steps import EDITED
from open_spiel_hs.errors import InputError
from open_spiel_hs.methods.runs import Run

_LARGEST_EXPONENT = 700  # e to this power is near the largest float.


class _Source:
    """The run, and the rows of it that callers hold, which must be kept up to date."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.tree = run.tree.tabulated(
            "A game that was not walked has no _info_state_nodes. Read its policies, or on a small "
            "game build the solver on walk_game(game, tabular=True)."
        )
        self.held = weakref.WeakValueDictionary[tuple[type, int], "_Row"]()

    def row(self, kind: type["_Row"], number: int) -> "_Row":
        if (row := self.held.get((kind, number))) is None:
            row = kind(self, number)
            row.refresh()
            self.held[kind, number] = row
        return row

    def __reduce__(self) -> tuple[Any, ...]:
        return _Source, (self.run,)


class InfoStateNodes(dict[str, "InfoStateNode"]):
    """Stands in for OpenSpiel's dictionary of `_InfoStateNode`s, reading and writing the engine."""

    def __init__(self, run: Run) -> None:
        self._source = source = _Source(run)
        super().__init__((key, InfoStateNode(source, n)) for n, key in enumerate(source.tree.keys))

    def __setitem__(self, key: str, node: Any) -> None:
        target = self[key]
        target.cumulative_regret = node.cumulative_regret
        target.cumulative_policy = node.cumulative_policy

    def _refuse_removal(self, *_: Any) -> Any:
        raise InputError("A solver's information states are fixed. Set their rows to 0 instead.")

    update = MutableMapping.update
    __delitem__ = pop = popitem = clear = _refuse_removal

    def refresh(self) -> None:
        """Brings the rows that callers hold up to date, after iterations."""
        for key, row in list(self._source.held.items()):
            try:
                row.refresh()
            except InputError:  # Its sums are beyond a float. To ask for it again raises that.
                dict.update(row, dict.fromkeys(row, math.inf))
                del self._source.held[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return InfoStateNodes, (self._source.run,)


class InfoStateNode:
    __slots__ = ("_row", "_source")

    def __init__(self, source: _Source, row: int) -> None:
        self._source, self._row = source, row

    @property
    def legal_actions(self) -> list[int]:
        return sorted(self._source.tree.legal_actions(self._row))

    @property
    def index_in_tabular_policy(self) -> int:
        return self._row

    @property
    def player(self) -> int:
        return int(self._source.tree.rows.players[self._row])

    @property
    def cumulative_regret(self) -> dict[int, float]:
        return self._source.row(_Regrets, self._row)

    @cumulative_regret.setter
    def cumulative_regret(self, values: Mapping[int, float]) -> None:
        self.cumulative_regret.update(dict.fromkeys(self.legal_actions, 0.0) | dict(values))

    @property
    def cumulative_policy(self) -> dict[int, float]:
        return self._source.row(_PolicySums, self._row)

    @cumulative_policy.setter
    def cumulative_policy(self, values: Mapping[int, float]) -> None:
        self.cumulative_policy.update(dict.fromkeys(self.legal_actions, 0.0) | dict(values))


class _Row(dict[int, float]):
    """It holds its numbers, since C code reads a dict directly. Writes go to the engine too.

    Removing an action sets it to 0, which is what OpenSpiel's defaultdict would read afterwards.
    """

    def __init__(self, source: _Source, row: int) -> None:
        self._run, self._tree = source.run, source.tree
        cells = range(*self._tree.rows.row_cells[row : row + 2])
        self._cells = dict(sorted((int(self._tree.rows.actions[cell]), cell) for cell in cells))

    def _read(self, action: int) -> float:
        raise NotImplementedError

    def _write(self, action: int, value: float) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        dict.update(self, {action: self._read(action) for action in self._cells})

    def _sequences(self, action: int) -> Indices:
        starts, sequences = self._tree.cell_sequences
        cell = self._cells[action]
        return sequences[starts[cell] : starts[cell + 1]]

    def __setitem__(self, action: int, value: float) -> None:
        if action not in self._cells:
            raise InputError(f"Action {action!r} is not legal here. Use one of {list(self)}.")
        if not (checks.is_number(value) and math.isfinite(value)):
            raise InputError(f"A cumulative value must be a finite number; got {value!r}.")
        self._run.forget_fit()
        self._write(action, value)
        super().__setitem__(action, self._read(action))

    def __delitem__(self, action: int) -> None:
        self[action] = 0.0

    def clear(self) -> None:
        self.update(dict.fromkeys(self, 0.0))

    def popitem(self) -> tuple[int, float]:
        raise InputError("A row keeps all of its actions. Set their values to 0 instead.")

    def __ior__(self, other: Any) -> "_Row":  # type: ignore[misc, override]
        self.update(other)
        return self

    def pop(self, action: int, *default: Any) -> Any:
        if action not in self:
            return super().pop(action, *default)
        value, self[action] = self[action], 0.0
        return value

    update = MutableMapping.update
    setdefault = MutableMapping.setdefault

    def copy(self) -> dict[int, float]:
        return collections.defaultdict(float, self)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy or a pickle is a plain dict, with no tie to the run."""
        return collections.defaultdict, (float, dict(self))


class _Regrets(_Row):
    def _read(self, action: int) -> float:
        if not self._run.engine.needs.has_regret:
            raise InputError(
                f"The rule {self._run.recipe.rule.name!r} has no vector called `regret`, so its "
                "nodes have no cumulative_regret."
            )
        return float(self._run.engine.regret[self._tree.cell_slots[self._cells[action]]])

    def _write(self, action: int, value: float) -> None:
        self._run.engine.regret[self._tree.sequence_slots[self._sequences(action)]] = value
        self._run.engine.clock[EDITED] = 1


class _PolicySums(_Row):
    """In OpenSpiel's units: unscaled weights, added once for each history."""

    def _unit(self) -> float:
        scale = self._run.current_scales()[0]
        if scale > _LARGEST_EXPONENT:
            raise InputError(
                f"cumulative_policy is about e^{scale:.0f} here, beyond a float. "
                "Use average_policy(), which is kept in range."
            )
        return math.exp(scale)

    def _read(self, action: int) -> float:
        sequences = self._sequences(action)
        sums = self._run.engine.averages[0, self._tree.sequence_slots[sequences]]
        return float(sums @ self._tree.rows.sequence_histories[sequences]) * self._unit()

    def _write(self, action: int, value: float) -> None:
        if value < 0:
            raise InputError(f"A cumulative policy cannot be negative; got {value!r}.")
        if self._run.recipe.averaging in ("fitted", "last"):
            raise InputError(
                "This averaging follows no one cumulative_policy. Use 'power' to edit it."
            )
        sequences = self._sequences(action)
        histories = self._tree.rows.sequence_histories[sequences].sum()
        slots = self._tree.sequence_slots[sequences]
        self._run.engine.averages[0, slots] = value / self._unit() / histories
