"""Policies and locks to weights, and weights to a policy, on any kind of tree.

What differs between the kinds is in `read_tabular`, `read_structured` and `read_public_tree`. Each
has the same names: `make_policy`, `tree_for`, `read_weights`, `with_locks`, `is_own` and `Stream`.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices, Mask, Weights
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.holdem.locks import Lock, locked_decisions
from open_spiel_hs.policies import (
    batches,
    read_public_tree,
    read_structured,
    read_tabular,
    state_queries,
)
from open_spiel_hs.policies.network import NetworkPolicy
from open_spiel_hs.public_tree.poker import IDENTITY
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.structured.tree import StructuredTree
from open_spiel_hs.tabular.tree import TabularTree

Locks = Mapping[Any, Any] | Sequence[Lock] | Lock

_READERS: dict[str, Any] = {
    TabularTree.engine_name: read_tabular,
    StructuredTree.engine_name: read_structured,
    PublicTree.engine_name: read_public_tree,
}


def make_policy(tree: GameTree, weights: Weights) -> Any:
    """The OpenSpiel policy of an engine's weights. Unless the tree was walked, it shares them."""
    return _READERS[tree.engine_name].make_policy(tree, weights)


def as_rows(tree: GameTree, weights: Weights) -> dict[str, list[tuple[int, float]]]:
    """In the form that C++ policies are made from."""
    table = tree.tabulated(
        "This game was not walked, so it has no table of information states. Use average_policy()."
    )
    pairs = list(
        zip(table.rows.actions.tolist(), table.probabilities(weights).tolist(), strict=True)
    )
    spans = itertools.pairwise(table.rows.row_cells.tolist())
    rows = (sorted(pairs[start:stop]) for start, stop in spans)
    return dict(zip(table.keys, rows, strict=True))


def tree_for(tree: GameTree, policies: Sequence[Any]) -> GameTree:
    """The variant that has no locks, and can hold each of these policies exactly."""
    return _READERS[tree.engine_name].tree_for(tree, policies)


def read_weights(tree: GameTree, policies: Sequence[Any], skip: int | None = None) -> Weights:
    """From a policy for each player, with `skip` uniform. The result may be a policy's own."""
    players = [player for player in range(tree.num_players) if player != skip]
    for player in players:
        if policies[player] is None:
            raise InputError(f"There is no policy for player {player}. Pass one for each.")
        if isinstance(policies[player], NetworkPolicy):
            policies[player]._check_fits(tree.game)
    return _READERS[tree.engine_name].read_weights(tree, policies, players)


def in_batches(
    tree: GameTree, policy: Any, player: int, size: int
) -> Iterator[tuple[Indices, Mask, Floats]]:
    """The tensors, masks and probabilities of the player's decisions that have a choice."""
    reader = _READERS[tree.engine_name]
    stream, table = reader.Stream(tree), state_queries.as_table(policy)
    for batch in stream.batches(player, size):
        if reader.is_own(tree, policy):
            rows = stream.own_rows(batch, policy)
        elif isinstance(policy, NetworkPolicy):
            rows = batches.checked(stream, batch, batches.network_rows(stream, batch, policy))
        else:
            rows = batches.asked_rows(stream, batch, policy, table)
        yield stream.tensors(batch), batch.masks, rows


def with_locks(tree: GameTree, locks: Locks | None) -> GameTree:
    """The tree on which those decisions are fixed."""
    locks = [locks] if isinstance(locks, Lock) else locks
    listed = isinstance(locks, list | tuple) and all(isinstance(lock, Lock) for lock in locks)
    if not (locks is None or listed or isinstance(locks, Mapping)):
        raise InputError(
            "locks is {info_state: {action: probability}}, {player: policy}, or a list of "
            f"holdem.Lock; got {locks!r:.80}."
        )
    if not locks:
        return tree
    if isinstance(locks, Mapping):
        return _READERS[tree.engine_name].with_locks(tree, locks)
    if not isinstance(tree.game, Endgame):
        raise InputError("holdem.Lock is for an Endgame. Pass {info_state: {action: p}} here.")
    setup = tree.game.setup
    locked = read_public_tree.gather(
        entry for lock in locks for entry in locked_decisions(setup, lock)
    )
    if isinstance(tree, PublicTree):
        return read_public_tree.with_tables(tree, locked, {})
    return with_locks(tree, _by_key(tree.game, locked))


def _by_key(game: Endgame, locked: read_public_tree.Locked) -> dict[str, Any]:
    """For an endgame that was walked."""
    tree, by_key = PublicTree(game.setup, [IDENTITY]), {}
    for (node, dealt), table in locked.items():
        for hand in np.flatnonzero(table.any(axis=0)).tolist():
            if (state := tree.state_for(node, dealt, hand)) is not None:
                row = zip(state.legal_actions(), table[:, hand], strict=True)
                by_key[state.information_state_string()] = dict(row)
    return by_key
