"""An OpenSpiel policy that reads the hold'em engine's arrays when it is asked."""

import numpy as np
from open_spiel.python import policy

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem.game import EndgameState
from open_spiel_hs.holdem.tree import HoldemTree


class EndgamePolicy(policy.Policy):
    def __init__(self, tree: HoldemTree, weights: Floats) -> None:
        super().__init__(tree.game, [0, 1])
        self._random_state = np.random.RandomState()
        self.tree, self.weights = tree, weights

    def show(self, weights: Floats) -> None:
        self.weights = weights

    def detach_from(self, *arrays: Floats) -> None:
        """Takes a copy of the weights if they are part of `arrays`, which are about to change."""
        if any(np.may_share_memory(self.weights, array) for array in arrays):
            self.weights = self.weights.copy()

    def __copy__(self) -> "EndgamePolicy":
        return EndgamePolicy(self.tree, self.weights.copy())

    def action_probabilities(
        self, state: EndgameState, player_id: int | None = None
    ) -> dict[int, float]:
        player = state.current_player()
        if player < 0 or player_id not in (None, player):
            return {0: 1.0}  # As OpenSpiel's policies do where there is no action.
        hands, hand = self.tree.shape.hands[player], state.hands[player]
        nodes = self.tree.game.setup.nodes
        if not (
            hand in hands
            and state.board in self.tree.board_numbers
            and nodes[state.node_index : state.node_index + 1] == [state.node]
        ):
            raise InputError(f"The state {state} is not in the endgame that this policy solves.")
        strategy = self.tree.strategy(self.weights, state.node_index, state.board)
        probabilities = strategy[:, np.searchsorted(hands, hand)].tolist()
        return dict(zip(state.legal_actions(), probabilities, strict=True))
