"""A policy that is asked for many states at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy

from open_spiel_hs.base import checks
from open_spiel_hs.base.arrays import Floats, Indices, Mask
from open_spiel_hs.errors import GameError, InputError
from open_spiel_hs.policies import state_queries


class NetworkPolicy(policy.Policy):
    """A policy from a function of batches. It is also an ordinary `Policy`, which a bot can play.

    Args:
      game: A game with information-state tensors.
      network: Takes [states, features] float32 tensors and [states, actions] boolean masks of the
        legal actions. Returns [states, actions] probabilities. A batch is one player's.
      batch_size: The most states in a batch.
    """

    def __init__(
        self, game: pyspiel.Game, network: Callable[[Indices, Indices], Any], batch_size: int = 4096
    ) -> None:
        if not game.get_type().provides_information_state_tensor:
            raise GameError(
                f"{game} has no information-state tensor. Pass a Policy that reads states instead."
            )
        super().__init__(game, list(range(game.num_players())))
        self._random_state = np.random.RandomState()
        self.network, self.batch_size = network, checks.whole_number("batch_size", batch_size)

    def inputs(self, states: Sequence[pyspiel.State]) -> tuple[Indices, Indices]:
        tensors = [state.information_state_tensor(state.current_player()) for state in states]
        masks = [state.legal_actions_mask() for state in states]
        return np.array(tensors, np.float32), np.array(masks, bool)

    def outputs(self, tensors: Indices, masks: Mask) -> Floats:
        answer = self.network(tensors.copy(), masks.copy())  # Ours are kept for the next call.
        answer = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
        if answer.shape != masks.shape or answer.dtype.kind not in "biuf":
            raise InputError(
                f"The network returned {answer.dtype} of the shape {answer.shape}. It must return "
                f"probabilities in the shape of the masks, {masks.shape}."
            )
        return answer.astype(float)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        if state.current_player() < 0 or player_id not in (None, state.current_player()):
            return {0: 1.0}  # As OpenSpiel's policies do where there is no action.
        legal = state.legal_actions()
        answer = self.outputs(*self.inputs([state]))[0].tolist()
        key = state.information_state_string(state.current_player())
        row = np.maximum(state_queries.distribution(key, legal, answer, state.clone), 0)
        return dict(zip(legal, (row / row.sum()).tolist(), strict=True))
