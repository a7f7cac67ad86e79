"""An OpenSpiel policy that reads the public-tree engine's arrays when it is asked."""

import numpy as np
import pyspiel
from open_spiel.python import policy

from open_spiel_hs.base.arrays import Indices
from open_spiel_hs.errors import InputError
from open_spiel_hs.public_tree.tree import PublicTree


class PokerPolicy(policy.Policy):
    def __init__(self, tree: PublicTree, weights: Indices) -> None:
        super().__init__(tree.game, [0, 1])
        self._random_state = np.random.RandomState()
        self.tree, self.weights = tree, weights

    def show(self, weights: Indices) -> None:
        self.weights = weights

    def detach_from(self, *arrays: Indices) -> None:
        """Takes a copy of the weights if they are part of `arrays`, which are about to change."""
        if any(np.may_share_memory(self.weights, array) for array in arrays):
            self.weights = self.weights.copy()

    def __copy__(self) -> "PokerPolicy":
        return PokerPolicy(self.tree, self.weights.copy())

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        player, poker = state.current_player(), self.tree.poker
        if player < 0 or player_id not in (None, player):
            return {0: 1.0}  # As OpenSpiel's policies do where there is no action.
        node, dealt, hand = poker.locate(state)
        if not poker.ranges[player, hand]:
            raise InputError(
                f"The state {state} is not in the game that this policy solves: player {player} "
                "is never dealt that hand."
            )
        actions = (poker.nodes[child].action for child in poker.nodes[node].children)
        probabilities = self.tree.strategy(self.weights, node, dealt)[:, hand]
        return dict(zip(actions, probabilities.tolist(), strict=True))
