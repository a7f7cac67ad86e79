"""Policies and locks to weights, and weights to a policy, on either kind of tree."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from open_spiel_hs.base.arrays import Indices, Weights
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.holdem.locks import Lock, locked_decisions
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.policies import read_public_tree, read_tabular, state_queries
from open_spiel_hs.policies.tabular import TreePolicy
from open_spiel_hs.public_tree.poker import IDENTITY
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.tabular.tree import TabularTree

Locks = Mapping[Any, Any] | Sequence[Lock] | Lock


def make_policy(tree: GameTree, weights: Weights) -> TreePolicy | PokerPolicy:
    if isinstance(tree, PublicTree):
        return PokerPolicy(tree, weights)
    policy = TreePolicy(cast(TabularTree, tree))
    policy.show(cast(TabularTree, tree), weights)
    return policy


def as_rows(tree: GameTree, weights: Weights) -> dict[str, list[tuple[int, float]]]:
    """In the form that C++ policies are made from."""
    table = tree.tabulated(
        "The public tree has too many information states for a table. Use average_policy()."
    )
    pairs = list(
        zip(table.rows.actions.tolist(), table.probabilities(weights).tolist(), strict=True)
    )
    spans = itertools.pairwise(table.rows.row_cells.tolist())
    rows = (sorted(pairs[start:stop]) for start, stop in spans)
    return dict(zip(table.keys, rows, strict=True))


def tree_for(tree: GameTree, policies: Sequence[Any]) -> GameTree:
    """The variant that has no locks, and can hold each of these policies exactly."""
    if not isinstance(tree, PublicTree):
        return tree if tree.locks is None else tree.as_variant({}, np.zeros(0))
    given = [policy for policy in policies if policy is not None]
    base = next((policy.tree for policy in given if read_public_tree.is_own(tree, policy)), tree)
    return base.merging(read_public_tree.shared_symmetries(tree, given))


def read_weights(tree: GameTree, policies: Sequence[Any], skip: int | None = None) -> Indices:
    """From a policy for each player, with `skip` uniform. The result may be a policy's own."""
    first, wanted = policies[0], [p for p in range(tree.num_players) if p != skip]
    for player in wanted:
        if policies[player] is None:
            raise InputError(f"There is no policy for player {player}. Pass one for each.")
    one = all(policy is first for policy in policies)
    if isinstance(tree, PublicTree):
        if (
            one
            and read_public_tree.is_own(tree, first)
            and first.tree is tree
            and tree.locks is None
        ):
            return first.weights
        weights = np.zeros(tree.size)
        for player in wanted:
            read_public_tree.read_into(tree, policies[player], player, tree.rows, weights)
        return weights
    tree = cast(TabularTree, tree)
    if one and skip is None:
        return tree.weights(read_tabular.read_cells(tree, first, range(len(tree.keys))))
    cells = np.zeros(len(tree.rows.actions))
    for player in wanted:
        rows = tree.player_rows[player]
        cells[tree.cells(rows)] = read_tabular.read_cells(tree, policies[player], rows)
    return tree.weights(cells)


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
    entries: list[Any] = []
    if not isinstance(locks, Mapping):
        if not isinstance(tree.game, Endgame):
            raise InputError("holdem.Lock is for an Endgame. Pass {info_state: {action: p}} here.")
        entries = [entry for lock in locks for entry in locked_decisions(tree.game.setup, lock)]
        locks = (
            {}
            if isinstance(tree, PublicTree)
            else _by_key(tree.game, read_public_tree.gather(entries))
        )
    if not isinstance(tree, PublicTree):
        return tree.as_variant({}, read_tabular.lock_cells(cast(TabularTree, tree), locks))
    policies = {}
    for key, value in locks.items():
        if isinstance(key, str):
            entries += read_public_tree.state_lock(tree, key, value)
        else:
            policies[state_queries.check_player(key, 2)] = value
    return read_public_tree.with_locks(tree, read_public_tree.gather(entries), policies)


def _by_key(game: Endgame, locked: read_public_tree.Locked) -> dict[str, Any]:
    """For an endgame that was walked."""
    tree, by_key = PublicTree(game.setup, [IDENTITY]), {}
    for (node, dealt), table in locked.items():
        for hand in np.flatnonzero(table.any(axis=0)).tolist():
            if (state := tree.state_for(node, dealt, hand)) is not None:
                row = zip(state.legal_actions(), table[:, hand], strict=True)
                by_key[state.information_state_string()] = dict(row)
    return by_key
