"""From any policy, or from locks, to a public tree's weights."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled import float16
from open_spiel_hs.errors import GameTooLargeError, InputError
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.policies import state_queries
from open_spiel_hs.policies.network import NetworkPolicy
from open_spiel_hs.public_tree.poker import IDENTITY, Cards, Poker, Symmetry, bits, card_images
from open_spiel_hs.public_tree.rows import RowLayout
from open_spiel_hs.public_tree.tree import PublicTree

_MOST_STATES_TO_ASK = 20_000_000

# By node and dealt cards: [actions, hands] probabilities, which are 0 for a free hand.
Locked = dict[tuple[int, Cards], Floats]


def is_own(tree: PublicTree, policy: Any) -> bool:
    return type(policy) is PokerPolicy and policy.tree.fingerprint == tree.fingerprint


def shared_symmetries(tree: PublicTree, policies: Iterable[Any]) -> list[Symmetry]:
    """A policy that is not ours may treat any suits differently."""
    groups = [p.tree.symmetries if is_own(tree, p) else [IDENTITY] for p in policies]
    return [s for s in tree.poker.symmetries() if all(s in group for group in groups)]


def read_into(tree: PublicTree, policy: Any, player: int, rows: RowLayout, out: Floats) -> None:
    """Writes the player's probabilities, in the layout of `rows`."""
    if not is_own(tree, policy):
        _ask_into(tree, policy, player, rows, out)
    elif (
        rows is tree.rows
        and policy.tree.symmetries == tree.symmetries
        and policy.tree.locks is None
    ):
        own = tree.player_slices[player]
        out[own] = float16.decode(policy.weights[own])
    else:
        for node, board, dealt in tree.decisions(player):
            names = tree.names(player, board)
            strategy = policy.tree.strategy(policy.weights, node, dealt)
            rows.decision(out, node, board)[:, : len(names)] = strategy[:, names]


def _ask_into(tree: PublicTree, policy: Any, player: int, rows: RowLayout, out: Floats) -> None:
    if (count := tree.num_decisions) > _MOST_STATES_TO_ASK:
        raise GameTooLargeError(
            f"Asking this policy about some {count:.0e} information states, one by one, would take "
            "hours. Use a smaller game, or a policy that a solver here made for this one."
        )
    by_key = state_queries.as_table(policy)
    for node, board, dealt in tree.decisions(player):
        block, states = rows.decision(out, node, board), dict[int, pyspiel.State]()
        legal = [tree.poker.nodes[child].action for child in tree.poker.nodes[node].children]
        for place, hand in enumerate(tree.names(player, board).tolist()):
            block[:, place] = 1 / len(legal)
            if (state := tree.state_for(node, dealt, hand)) is not None:
                states[place] = state
        answers = _answers(policy, by_key, list(states.values()))
        for (place, state), answer in zip(states.items(), answers, strict=True):
            key = state.information_state_string()
            block[:, place] = state_queries.distribution(key, legal, answer, state.clone)


def _answers(policy: Any, by_key: Any, states: list[pyspiel.State]) -> Iterator[Any]:
    if isinstance(policy, NetworkPolicy):
        for start in range(0, len(states), policy.batch_size):
            yield from policy.outputs(*policy.inputs(states[start : start + policy.batch_size]))
    elif by_key is None:
        yield from (state_queries.ask(policy, state) for state in states)
    else:
        for state in states:
            yield state_queries.look_up(
                by_key, state.information_state_string(), state.current_player()
            )


def gather(entries: Iterable[tuple[int, Cards, Floats]]) -> Locked:
    """Where entries overlap, the last holds."""
    locked: Locked = {}
    for node, dealt, table in entries:
        before = locked.get((node, dealt))
        locked[node, dealt] = table if before is None else np.where(table.any(0), table, before)
    return locked


def state_lock(tree: PublicTree, key: str, answer: Any) -> Iterator[tuple[int, Cards, Floats]]:
    poker, found = tree.poker, False
    for node, dealt, hand in poker.decisions_at(key):
        state = tree.state_for(node, dealt, hand)
        if state is not None and state.information_state_string() == key:
            table, found = np.zeros((len(poker.nodes[node].children), len(poker.hands))), True
            table[:, hand] = state_queries.distribution(
                key, state.legal_actions(), answer, state.clone
            )
            yield node, dealt, table
    if not found:
        raise InputError(
            f"The lock {key!r} is not an information state of this game. They are the results of "
            "information_state_string(). For an endgame, holdem.Lock is easier."
        )


def with_locks(tree: PublicTree, locked: Locked, policies: Mapping[int, Any]) -> PublicTree:
    """It merges only the suits that the locks treat alike."""
    poker = tree.poker
    locked = {place: table for place, table in locked.items() if tree.rows.first_row[place[0]] >= 0}
    symmetries = [s for s in shared_symmetries(tree, policies.values()) if _keeps(poker, s, locked)]
    nodes = {node for node, _ in locked}
    nodes.update(node for node in tree.rows.chosen if poker.nodes[node].player in policies)
    tree = tree.merging(symmetries, sorted(nodes))
    if tree.locks is not None:
        for player, policy in policies.items():
            read_into(tree, policy, player, tree.lock_rows, tree.locks)
        for (node, dealt), table in locked.items():
            board, places = tree.places(poker.nodes[node].player, dealt)
            hands = table.any(axis=0) & (places >= 0)
            tree.lock_rows.decision(tree.locks, node, board)[:, places[hands]] = table[:, hands]
        for node, board, _ in itertools.chain(tree.decisions(0), tree.decisions(1)):
            if node in nodes:
                block = tree.lock_rows.decision(tree.locks, node, board).clip(0)
                tree.lock_rows.decision(tree.locks, node, board)[:] = block / np.maximum(
                    block.sum(0), 1e-300
                )
    return tree


def _keeps(poker: Poker, symmetry: Symmetry, locked: Locked) -> bool:
    images, hands = card_images(symmetry), poker.hand_images(symmetry)
    for (node, dealt), table in locked.items():
        image = tuple(c for deal in poker.split(dealt) for c in sorted(images[list(deal)].tolist()))
        held = (poker.ranges[poker.nodes[node].player] > 0) & (poker.hand_bits & bits(dealt) == 0)
        other = locked.get((node, image))
        if other is None or not np.array_equal(other[:, hands[held]], table[:, held]):
            return False
    return True
