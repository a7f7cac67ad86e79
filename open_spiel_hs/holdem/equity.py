"""The share of the pot that a hand would win at a showdown, with the board dealt out."""

import functools
import itertools
import math

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.jit import kernel
from open_spiel_hs.holdem import cards

_BOARDS_AT_ONCE = 64


def equities(board: tuple[int, ...], opposing: Floats) -> Floats:
    """[1326] against weights that the board does not block; NaN for a hand that none can face."""
    facing = cards.compatible_weight(opposing)
    runouts = math.comb(cards.DECK - len(board) - 4, 5 - len(board))
    lead = _leads(tuple(sorted(board))) @ opposing / runouts
    return (0.5 + 0.5 * lead / np.where(facing > 0, facing, np.nan)).clip(0, 1)


@functools.lru_cache(maxsize=4)
def _leads(board: tuple[int, ...]) -> Indices:
    """[1326, 1326] on how many whole boards the first hand wins, less on how many it loses."""
    deck = [card for card in range(cards.DECK) if card not in board]
    boards = np.array([board + rest for rest in itertools.combinations(deck, 5 - len(board))])
    wins = np.zeros((len(cards.HANDS),) * 2, np.int16)
    for start in range(0, len(boards), _BOARDS_AT_ONCE):
        some = boards[start : start + _BOARDS_AT_ONCE]
        blocked = np.array([cards.blocked(whole) for whole in some.tolist()])
        strengths = cards.rank_hands(some, cards.HANDS)
        _count_wins(
            *(np.where(blocked, x, strengths).astype(np.int32) for x in (-1, 2**31 - 1)), wins
        )
    return (wins - wins.T) * cards.apart()


@kernel
def _count_wins(own: Indices, theirs: Indices, wins: Indices) -> None:
    for hand in range(len(wins)):
        row = wins[hand]
        for board in range(len(own)):
            strength, others = own[board, hand], theirs[board]
            for other in range(len(row)):
                row[other] += np.int16(strength > others[other])
