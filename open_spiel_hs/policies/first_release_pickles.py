"""Opens the hold'em policies that the first release pickled. `aliases` gives these their old paths.

Such a pickle holds its endgame, and the weights as that release's engine laid them out.
"""

import itertools
from typing import Any

import numpy as np

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import taker
from open_spiel_hs.errors import FileError
from open_spiel_hs.holdem import cards
from open_spiel_hs.holdem.game import Endgame, Setup
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.public_tree.nodes import Kind
from open_spiel_hs.public_tree.poker import IDENTITY
from open_spiel_hs.public_tree.tree import PublicTree

_LANES = 4  # Its lists of hands were padded to a multiple of this.


def HoldemTree(game: Endgame) -> PublicTree:
    """That release merged no suits."""
    return PublicTree(game.setup, [IDENTITY])


class EndgamePolicy(PokerPolicy):
    """It becomes a plain `PokerPolicy` as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        tree = state["tree"]
        weights = np.zeros(tree.size)
        tree.from_version_1(taker(_stored(tree.poker, state["weights"])), weights, regrets=False)
        self.__dict__.update(state, weights=weights)
        object.__setattr__(self, "__class__", PokerPolicy)


def _stored(setup: Setup, weights: Floats) -> Floats:
    """From [player][street][board][row][place] to the order of a version 1 checkpoint.

    On the river, hands were placed from the weakest, with the blocked ones and the padding first.
    """
    streets = [[setup.board]]
    for _ in setup.draws:
        streets.append([(*b, card) for b in streets[-1] for card in setup.deck if card not in b])
    rows = np.zeros((2, len(streets)), np.int64)
    for node in setup.nodes:
        if node.kind is Kind.DECISION:
            rows[node.player, node.street] += len(node.children)
    live = [np.flatnonzero(own) for own in setup.ranges]
    widths = [len(hands) + -len(hands) % _LANES for hands in live]
    if len(weights) != widths @ rows @ list(map(len, streets)):
        raise FileError("This pickled policy does not fit its endgame. Use another copy.")
    take, parts = taker(weights), []
    for player, street in itertools.product(range(2), range(len(streets))):
        hands, width = live[player], widths[player]
        for board in streets[street]:
            strengths = np.zeros(width)
            if len(board) == 5:
                strengths[:] = -1
                strengths[: len(hands)] = cards.strengths(board)[hands]
            places = np.argsort(np.argsort(strengths, kind="stable"))[: len(hands)]
            parts.append(take(rows[player, street] * width).reshape(-1, width)[:, places].ravel())
    return np.concatenate(parts)
