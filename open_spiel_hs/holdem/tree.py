"""An endgame's arrays, and the engine that runs on them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from open_spiel_hs.base import machine
from open_spiel_hs.base.arrays import Floats, Indices, aligned_zeros, digest
from open_spiel_hs.compiled.engine import Engine, GameTree
from open_spiel_hs.errors import GameTooLargeError
from open_spiel_hs.holdem import cards, layout
from open_spiel_hs.holdem.betting import Kind
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.public_tree import kernels, terminals
from open_spiel_hs.public_tree.arrays import Arrays

_BYTES_PER_BOARD_AND_HAND = 48  # In `layout.Hands`.


class HoldemTree(GameTree):
    game: Endgame
    num_players = 2
    perfect_recall = constant_sum = True

    def __init__(self, game: Endgame) -> None:
        self.game = game
        setup = game.setup
        self.shape = shape = layout.Shape.of(setup)
        self._bases = shape.bases
        self.size = int(self._bases[-1])
        self.check_memory(vectors=2)
        middle = int(self._bases[len(shape.fanouts)])
        self.player_slices = [slice(0, middle), slice(middle, self.size)]
        self.stored_size = int(
            (shape.rows * shape.boards).sum(axis=1) @ list(map(len, shape.hands))
        )
        public = sum(shape.boards[[node.street for node in setup.nodes]].tolist())
        self.num_histories = 1 + len(shape.hands[0]) * (1 + len(shape.hands[1]) * public)
        self.rounds = layout.round_arrays(setup, shape)
        self.hands = layout.hand_arrays(setup, shape)
        self.board_numbers = {
            board: number
            for street in layout.all_boards(setup)
            for number, board in enumerate(street)
        }
        self.work = 1000 + 4 * self.size + int(shape.value_bases[-1])
        self.most_threads = int((shape.boards * np.diff(self.rounds.street_groves)).max())
        self.fingerprint = digest(
            np.array([*setup.board, setup.rules.pot], float),
            np.ascontiguousarray(setup.ranges),
            np.array([(n.kind, n.player, n.children.start, *n.committed) for n in setup.nodes]),
        )

    def memory_needed(self, vectors: int) -> int:
        """Bytes for the tree and an engine that holds so many vectors of weights."""
        shape = self.shape
        tables = _BYTES_PER_BOARD_AND_HAND * shape.boards.sum() * shape.widths.max()
        return int(
            tables + 8 * (vectors * self.size + shape.reach_bases[-1] + shape.value_bases[-1])
        )

    def check_memory(self, vectors: int) -> None:
        needed, free = self.memory_needed(vectors), machine.available_memory()
        if needed > free:
            shape = self.shape
            raise GameTooLargeError(
                f"This endgame needs an estimated {needed / 1e9:.1f} GB of memory, and "
                f"{free / 1e9:.1f} GB is available. It has {len(self.game.setup.nodes):,} betting "
                f"nodes, {shape.boards[-1]:,} river boards, and {len(shape.hands[0])} and "
                f"{len(shape.hands[1])} hands. Use fewer bet and raise sizes, a smaller stack, "
                "narrower ranges or a later street."
            )

    def new_engine(self, num_averages: int, predictive: bool, alternating: bool) -> Engine:
        self.check_memory(1 + num_averages + predictive + (not alternating))
        return HoldemEngine(self, num_averages, predictive, alternating)

    def _block(self, vector: Floats, player: int, street: int) -> Floats:
        """[boards, rows, width] a view of one player's street."""
        shape, part = self.shape, player * len(self.shape.fanouts) + street
        block = vector[self._bases[part] : self._bases[part + 1]]
        return block.reshape(
            math.prod(shape.fanouts[: street + 1]), shape.rows[player, street], shape.widths[player]
        )

    def places(self, player: int, street: int, board: int) -> Indices:
        """Where on a board each of the player's live hands is."""
        order = self.hands.order[self.hands.street_boards[street] + board, player]
        return np.argsort(order[: self.shape.widths[player]])[: len(self.shape.hands[player])]

    def _boards(self, vector: Floats) -> Iterator[tuple[Floats, Indices, slice]]:
        """Each board's rows, the places of its live hands, and its part of a stored vector."""
        start = 0
        for player, street in np.ndindex(self.shape.rows.shape):
            for board, rows in enumerate(self._block(vector, player, street)):
                places = self.places(player, street, board)
                yield rows, places, slice(start, start := start + len(rows) * len(places))

    def to_stored(self, vector: Floats) -> Floats:
        stored = np.empty(self.stored_size)
        for rows, places, part in self._boards(vector):
            stored[part] = rows[:, places].ravel()
        return stored

    def from_stored(self, stored: Floats, vector: Floats) -> None:
        for rows, places, part in self._boards(vector):
            rows[:, places] = stored[part].reshape(len(rows), len(places))

    def decision_sums(self, vector: Floats) -> Floats:
        sums = np.empty(self.size)
        for index, node in enumerate(self.game.setup.nodes):
            if node.kind is Kind.DECISION:
                self._rows(sums, index)[:] = self._rows(vector, index).sum(axis=1, keepdims=True)
        return sums

    def _rows(self, vector: Floats, node_index: int) -> Floats:
        """[boards, actions, width] a view of one decision."""
        node, first = self.game.setup.nodes[node_index], self.rounds.first_row[node_index]
        return self._block(vector, node.player, node.street)[:, first : first + len(node.children)]

    def strategy(self, weights: Floats, node_index: int, board: tuple[int, ...]) -> Floats:
        """[actions, live hands] the probabilities at a decision."""
        node, number = self.game.setup.nodes[node_index], self.board_numbers[board]
        rows = self._rows(weights, node_index)[number]
        positive = np.maximum(rows[:, self.places(node.player, node.street, number)], 0)
        positive += positive.sum(axis=0) == 0
        return positive / positive.sum(axis=0)

    def deal_weights(self) -> Floats:
        """[2, 1326] the ranges, scaled so that the compatible pairs' products sum to 1."""
        setup = self.game.setup
        return setup.unit_ranges / math.sqrt(setup.first_hand_odds.sum())

    def __reduce__(self) -> tuple[Any, ...]:
        return HoldemTree, (self.game,)


class HoldemEngine(Engine):
    tree: HoldemTree
    _iterate = kernels.iterate
    _respond = kernels.respond

    def __init__(self, tree: HoldemTree, num_averages: int, predictive: bool, alternating: bool):
        super().__init__(tree, num_averages, predictive, alternating)
        shape, rounds = tree.shape, tree.rounds
        self.current = aligned_zeros(tree.size) if predictive else self.regret
        self.width = width = int(shape.widths.max())
        self.probe = np.full(2, -1)
        entry_reach = aligned_zeros(shape.reach_bases[-1])
        for player, (hands, weights) in enumerate(
            zip(shape.hands, tree.deal_weights(), strict=True)
        ):
            entry_reach[player * width : player * width + len(hands)] = weights[hands]
        grove_size = int(np.diff(rounds.grove_nodes).max())
        scratch_size = 3 * grove_size * width + terminals.scratch_size(width)
        own = {
            "bases": shape.bases,
            "reach_bases": shape.reach_bases,
            "value_bases": shape.value_bases,
            "played": self.current if alternating else aligned_zeros(tree.size),
            "entry_reach": entry_reach,
            "round_values": aligned_zeros(shape.value_bases[-1]),
            "gains": np.zeros((shape.boards.sum(), len(rounds.grove_nodes) - 1)),
            "scratch": aligned_zeros(self._threads, scratch_size),
            "num_streets": len(shape.fanouts),
            "grove_size": grove_size,
            "scratch_size": scratch_size,
            "predictive": predictive,
        }
        self._bind(Arrays, shape._asdict() | rounds._asdict() | tree.hands._asdict() | own)

    def values_at(
        self, weights: Floats, node_index: int, board: tuple[int, ...], player: int
    ) -> Floats:
        """[1 + actions, 1326] counterfactual values at a decision, and after each of its actions.

        They are sums over the opponent's hands, by its reach and `deal_weights`.
        """
        tree = self.tree
        node, number = tree.game.setup.nodes[node_index], tree.board_numbers[board]
        out = np.zeros((1 + len(node.children), self.width))
        self.probe[:] = tree.hands.street_boards[node.street] + number, node_index
        try:
            self._run_responses(weights.ctypes.data, out.ctypes.data, player, player + 1)
        finally:
            self.probe[:] = -1
        values = np.zeros((len(out), len(cards.HANDS)))
        values[:, tree.shape.hands[player]] = out[:, tree.places(player, node.street, number)]
        return values * np.prod(tree.shape.fanouts[1 : node.street + 1] - 4)
