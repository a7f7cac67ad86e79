"""From any policy, or from locks, to a walked game's probabilities by cell."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from open_spiel.python.policy import TabularPolicy

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.errors import InputError
from open_spiel_hs.policies import state_queries
from open_spiel_hs.policies.network import NetworkPolicy
from open_spiel_hs.tabular.table import Table

_KEPT_TENSOR_BYTES = 2**28


def _is_plain_table(policy: Any) -> bool:
    """A subclass may answer from something other than its array."""
    names = ("action_probabilities", "policy_for_key")
    return isinstance(policy, TabularPolicy) and all(
        getattr(getattr(policy, name), "__func__", None) is getattr(TabularPolicy, name)
        for name in names
    )


def _has_our_order(table: Table, lookup: Mapping[str, int]) -> bool:
    """Lists of the very same objects compare far faster than dicts, so the last match is kept."""
    if lookup is table.state_lookup:
        return True
    listed = list(lookup), list(lookup.values())
    if listed != table.memo.get("lookup"):
        if lookup != table.state_lookup:
            return False
        table.memo["lookup"] = listed
    return True


def read_cells(table: Table, policy: Any, rows: range) -> Floats:
    if _is_plain_table(policy):
        array, lookup = np.asarray(policy.action_probability_array), policy.state_lookup
        if _has_our_order(table, lookup):
            return checked_cells(table, array[rows.start : rows.stop], rows)
        players = table.rows.players.tolist()
        places = [state_queries.look_up(lookup, table.keys[row], players[row]) for row in rows]
        return checked_cells(table, array[places], rows)
    if isinstance(policy, NetworkPolicy):
        batches = (
            range(start, min(start + policy.batch_size, own.stop))
            for own in table.player_rows
            if own.start in rows
            for start in own[:: policy.batch_size]
        )
        return np.concatenate([np.zeros(0), *(_ask_network(table, policy, b) for b in batches)])
    cells, by_key = list[float](), state_queries.as_table(policy)
    for row in rows:
        if by_key is None:
            answer = state_queries.ask(policy, table.state(row))
        else:
            answer = state_queries.look_up(by_key, table.keys[row], table.rows.players[row])
        cells += _distribution(table, row, answer)
    return np.array(cells)


def _distribution(table: Table, row: int, answer: Any) -> list[float]:
    state = functools.partial(table.state, row)
    return state_queries.distribution(table.keys[row], table.legal_actions(row), answer, state)


def _ask_network(table: Table, policy: NetworkPolicy, rows: range) -> Floats:
    kept = table.memo.setdefault("tensors", {})
    if (inputs := kept.get(rows)) is None:
        inputs = policy.inputs(list(map(table.state, rows)))
        if inputs[0].nbytes * len(table.keys) < _KEPT_TENSOR_BYTES * len(rows):
            kept[rows] = inputs
    return checked_cells(table, policy.outputs(*inputs), rows)


def checked_cells(table: Table, array: Any, rows: range) -> Floats:
    """From [rows, actions], having checked that each row is a distribution on its legal actions."""
    array = np.asarray(array, float)
    if array.shape != (shape := (len(rows), table.num_actions)):
        raise InputError(f"The policy's array has the shape {array.shape}; the game's is {shape}.")
    if (known := table.memo.get(rows)) is None:
        own = table.cell_rows[table.cells(rows)] - rows.start
        known = table.memo[rows] = own, own * shape[1] + table.rows.actions[table.cells(rows)]
    cells = array.take(known[1])
    sums = np.bincount(known[0], cells, len(rows))
    faults = np.maximum(abs(sums - 1), abs(array) @ np.ones(shape[1]) - sums)
    if not faults.max(initial=0) <= state_queries.TOLERANCE:
        for i in np.flatnonzero(~(faults <= state_queries.TOLERANCE)).tolist():
            _distribution(table, rows[i], array[i].tolist())  # It names the fault.
    return cells


def lock_cells(table: Table, locks: Mapping[Any, Any]) -> Floats:
    """0 where a decision is free. A state's own lock holds over its player's."""
    cells = np.zeros(len(table.rows.actions))
    for key, value in sorted(locks.items(), key=lambda item: isinstance(item[0], str)):
        if not isinstance(key, str):
            rows = table.player_rows[state_queries.check_player(key, table.num_players)]
            cells[table.cells(rows)] = read_cells(table, value, rows)
        elif (row := table.state_lookup.get(key)) is not None:
            cells[table.cells(range(row, row + 1))] = _distribution(table, row, value)
        else:
            raise InputError(
                f"The lock {key!r} is not an information state of this game. They are the results "
                f"of information_state_string(), such as {table.keys[:1]}."
            )
    cells = np.maximum(cells, 0)
    sums = np.bincount(table.cell_rows, cells, len(table.keys))[table.cell_rows]
    return cells / np.where(sums > 0, sums, 1)
