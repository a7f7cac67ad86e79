"""Lays an endgame out for the kernels.

A vector of weights is [player][street][board][row][hand]. A *row* is one action at one decision.
Each player's live hands are padded to a multiple of four. On the river, each board lists them from
the weakest; on earlier streets they stay in their *root order*.

A *task* is one board with one *grove*: some whole betting rounds of its street. Tasks of one
street are independent. Between streets, reaches and values pass through buffers in root order.
"""

import itertools
from typing import NamedTuple

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.quads import LANES
from open_spiel_hs.holdem import cards
from open_spiel_hs.holdem.betting import Kind, Node
from open_spiel_hs.holdem.game import Setup

_GROVE_NODES = 48  # Small rounds share a grove, so that their terminals fill the lanes.
NO_CARD = cards.DECK  # Padding holds this card and the next.


class Shape(NamedTuple):
    """The sizes of an endgame's arrays, which are known before any is allocated."""

    hands: list[Indices]  # [player] the live hands.
    widths: Indices  # [player] their number, padded.
    fanouts: Indices  # [street] the boards for each board of the street before.
    rows: Indices  # [player, street]
    rounds: Indices  # [street]

    @classmethod
    def of(cls, setup: Setup) -> "Shape":
        hands = [np.flatnonzero(weights) for weights in setup.ranges]
        fanouts = np.array([1, *range(cards.DECK - len(setup.board), cards.DECK - 5, -1)])
        rows, rounds = np.zeros((2, len(fanouts)), np.int64), np.zeros(len(fanouts), np.int64)
        for node in setup.nodes:
            rounds[node.street] += node.action < 0
            if node.kind is Kind.DECISION:
                rows[node.player, node.street] += len(node.children)
        widths = np.array([-(-len(live) // LANES) * LANES for live in hands])
        return cls(hands, widths, fanouts, rows, rounds)

    @property
    def boards(self) -> Indices:
        return np.cumprod(self.fanouts)

    @property
    def bases(self) -> Indices:
        """[2 * streets + 1] where each player's streets start in a vector of weights."""
        return np.cumsum([0, *(self.rows * self.boards * self.widths[:, None]).ravel()])

    @property
    def reach_bases(self) -> Indices:
        """[streets + 1] in the buffer of [board before][round][player][hand] entry reaches."""
        return np.cumsum([0, *(self.boards // self.fanouts * self.rounds * 2 * self.widths.max())])

    @property
    def value_bases(self) -> Indices:
        """[streets + 1] in the buffer of [board][round][hand] values of rounds."""
        return np.cumsum([0, *(self.boards * self.rounds * self.widths.max())])


class Rounds(NamedTuple):
    """The betting tree as arrays."""

    kinds: Indices  # [nodes]
    players: Indices  # [nodes]
    first_child: Indices  # [nodes]
    num_children: Indices  # [nodes]
    first_row: Indices  # [nodes] within its player's street.
    round_numbers: Indices  # [nodes] within its street, for the start of a round; else -1.
    holders: Indices  # [nodes, 2] the node at which each player's reach last changed.
    payoffs: Floats  # [nodes] to player 0 if it wins, times the chance of the board.
    street_groves: Indices  # [streets + 1] -> grove
    grove_nodes: Indices  # [groves + 1] -> node
    grove_terminals: Indices  # [2 * groves + 1] -> terminal: folds, then showdowns.
    terminals: Indices  # Nodes, padded to fours by repeating the last.


def round_arrays(setup: Setup, shape: Shape) -> Rounds:
    nodes = setup.nodes
    chance = np.cumprod([1.0, *(1 / (shape.fanouts[1:] - 4))])  # Four cards are in the hands.
    first_row, numbers = np.zeros(len(nodes), np.int64), np.full(len(nodes), -1)
    holders = np.repeat(np.arange(len(nodes))[:, None], 2, axis=1)
    payoffs = np.zeros(len(nodes))
    rows, rounds = np.zeros_like(shape.rows), np.zeros_like(shape.rounds)
    groves = [0]
    for index, node in enumerate(nodes):
        if node.action < 0:
            numbers[index] = rounds[node.street]
            rounds[node.street] += 1
            if index - groves[-1] >= _GROVE_NODES or node.street != nodes[groves[-1]].street:
                groves.append(index)
        if node.kind is Kind.DECISION:
            first_row[index] = rows[node.player, node.street]
            rows[node.player, node.street] += len(node.children)
            holders[node.children, 1 - node.player] = holders[index, 1 - node.player]
        sign = -1 if node.kind is Kind.FOLD and node.player == 0 else 1
        payoffs[index] = sign * chance[node.street] * (setup.rules.pot / 2 + min(node.committed))
    streets = [nodes[first].street for first in groves]
    groves.append(len(nodes))
    terminals = [
        _padded_terminals(nodes, range(*grove), kind)
        for grove in itertools.pairwise(groves)
        for kind in (Kind.FOLD, Kind.SHOWDOWN)
    ]
    return Rounds(
        kinds=np.array([node.kind for node in nodes], np.int64),
        players=np.array([node.player for node in nodes]),
        first_child=np.array([node.children.start for node in nodes]),
        num_children=np.array([len(node.children) for node in nodes]),
        first_row=first_row,
        round_numbers=numbers,
        holders=holders,
        payoffs=payoffs,
        street_groves=np.searchsorted(streets, range(len(shape.fanouts) + 1)),
        grove_nodes=np.array(groves),
        grove_terminals=np.cumsum([0, *map(len, terminals)]),
        terminals=np.array(list(itertools.chain(*terminals))),
    )


def _padded_terminals(nodes: list[Node], grove: range, kind: Kind) -> list[int]:
    found = [index for index in grove if nodes[index].kind is kind]
    return found + found[-1:] * (-len(found) % LANES)


class Hands(NamedTuple):
    """For every board of every street: each player's hands, by their place on that board."""

    street_boards: Indices  # [streets + 1] -> board
    order: Indices  # [boards, 2, width] the hand's place in root order.
    alive: Floats  # [boards, 2, width] 0 for padding, and where the board blocks it.
    card_places: Indices  # [boards, 2, width, 2] four times each of its cards.
    twins: Indices  # [boards, 2, width] four times the opponent's place for it, or for `width`.
    board_ties: Indices  # [boards + 1] -> tie
    tie_ends: Indices  # [ties, 2] where each player's hands of one strength end.


def all_boards(setup: Setup) -> list[list[tuple[int, ...]]]:
    streets = [[setup.board]]
    while len(streets[-1][0]) < 5:
        streets.append([(*b, c) for b in streets[-1] for c in range(cards.DECK) if c not in b])
    return streets


def hand_arrays(setup: Setup, shape: Shape) -> Hands:
    boards = list(itertools.chain(*all_boards(setup)))
    width, padding = int(shape.widths.max()), len(cards.HANDS)
    held = LANES * np.append(cards.HANDS, [[NO_CARD, NO_CARD + 1]], axis=0)
    padded = [
        np.pad(h, (0, w - len(h)), constant_values=padding)
        for h, w in zip(shape.hands, shape.widths, strict=True)
    ]
    order, twins = np.zeros((2, len(boards), 2, width), np.int32)
    alive = np.zeros((len(boards), 2, width))
    card_places = np.zeros((len(boards), 2, width, 2), np.int32)
    ties = []
    for b, board in enumerate(boards):
        free = np.append(~cards.blocked(board), False)
        strength = np.append(cards.strengths(board), -1) if len(board) == 5 else np.zeros(len(free))
        places, ranked = np.full((2, len(free)), width), []
        for p, hands in enumerate(padded):
            n = len(hands)
            order[b, p, :n] = np.argsort(strength[hands], kind="stable")
            ranked.append(hands[order[b, p, :n]])
            alive[b, p, :n], card_places[b, p, :n] = free[ranked[p]], held[ranked[p]]
            places[p, ranked[p]] = range(n)
        for p, hands in enumerate(ranked):
            twins[b, p, : len(hands)] = LANES * places[1 - p, hands]
        levels = np.unique(strength[np.concatenate(ranked)])
        ties.append(np.transpose([np.searchsorted(strength[h], levels, "right") for h in ranked]))
    return Hands(
        street_boards=np.cumsum([0, *shape.boards]),
        order=order,
        alive=alive,
        card_places=card_places,
        twins=twins,
        board_ties=np.cumsum([0, *map(len, ties)]),
        tie_ends=np.ascontiguousarray(np.concatenate(ties)),
    )
