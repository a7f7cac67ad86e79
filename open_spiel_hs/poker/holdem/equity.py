"""The share of the pot that a hand would win at a showdown, with the board dealt out."""

import functools
import itertools
import math

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.jit import kernel
from open_spiel_hs.poker.holdem import cards

_BOARDS_AT_ONCE = 64  # This bounds the memory of the hands that are ranked together.


class Matchups:
    """Sums over the pairs of hands that two ranges can be dealt. Weights are over all 1,326."""

    def __init__(self, ranges: Floats) -> None:
        self._live = [np.flatnonzero(weights) for weights in ranges]
        self._apart = cards.apart()[np.ix_(*self._live)].astype(float)
        self._board: tuple[int, ...] = ()
        self._leads = np.zeros(0)  # On that board, from the first player's side.

    def _against(self, table: Floats, player: int, opposing: Floats) -> Floats:
        sums = np.zeros(len(cards.HANDS))
        rows = table.T if player else table
        sums[self._live[player]] = rows @ opposing[self._live[1 - player]]
        return sums

    def facing(self, player: int, opposing: Floats) -> Floats:
        """For each of a player's hands, the weight of the opposing hands that it does not block."""
        return self._against(self._apart, player, opposing)

    def total(self, weights: Floats) -> float:
        """The weight of all the pairs, from [2, 1326] weights."""
        return float(weights[0] @ self.facing(0, weights[1]))

    def equities(self, board: tuple[int, ...], player: int, opposing: Floats) -> Floats:
        """Each hand's equity against weights that the board does not block; NaN against none."""
        if board != self._board:
            self._leads = _leads(tuple(sorted(board)))[np.ix_(*self._live)].astype(float)
            self._board = board
        runouts = math.comb(cards.DECK - len(board) - 4, 5 - len(board))
        lead = self._against(self._leads, player, opposing) / (-runouts if player else runouts)
        facing = self.facing(player, opposing)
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
