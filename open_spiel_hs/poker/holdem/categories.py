"""Names each hand's made hand and its draw, as players do."""

import functools

import numpy as np

from open_spiel_hs.poker.holdem import cards

MADE_HANDS = (
    "straight flush",
    "quads",
    "full house",
    "flush",
    "straight",
    "set",
    "trips",
    "two pair",
    "overpair",
    "top pair",
    "middle pocket pair",
    "second pair",
    "weak pair",
    "ace high",
    "no made hand",
)
DRAWS = (
    "combo draw",
    "flush draw",
    "open-ended draw",
    "gutshot",
    "backdoor flush draw",
    "no draw",
)

# The kinds of five-card hands, as `cards.rank_hands` numbers them.
_STRAIGHT, _FLUSH, _FULL_HOUSE, _STRAIGHT_FLUSH = 4, 5, 6, 8
_ACE = 12


@functools.lru_cache(maxsize=8)
def classify(board: tuple[int, ...]) -> list[tuple[str, str]]:
    """Returns the made hand and the draw of each of the 1,326 hands.

    Only what the hole cards add counts, so a pair or a draw on the board is nobody's.
    """
    strengths = cards.rank_hands(np.array([board]), cards.HANDS)[0].tolist()
    of_board = int(cards.rank_hands(np.array([board]), np.zeros((1, 0), int))[0, 0])
    return [
        (_made_hand(board, hand, strength, of_board), _draw(board, hand, strength))
        for hand, strength in zip(cards.HANDS.tolist(), strengths, strict=True)
    ]


def _made_hand(board: tuple[int, ...], hand: list[int], strength: int, of_board: int) -> str:
    kind, main_ranks = cards.kind_of(strength), cards.main_ranks_of(strength)
    low, high = (card // 4 for card in hand)
    if (kind, main_ranks) == (cards.kind_of(of_board), cards.main_ranks_of(of_board)):
        # The hole cards add at most a kicker, or a better pair to a full house.
        if kind == _FULL_HOUSE and strength > of_board:
            return "full house"
        return "ace high" if high == _ACE and kind < _STRAIGHT else "no made hand"
    if kind >= _STRAIGHT:
        return MADE_HANDS[_STRAIGHT_FLUSH - kind]
    ranks = [card // 4 for card in board]
    above = len({rank for rank in ranks if rank > high})
    if low == high:
        if high in ranks:
            return "set"
        return {0: "overpair", 1: "middle pocket pair"}.get(above, "weak pair")
    paired = [rank for rank in (high, low) if rank in ranks and main_ranks >> rank & 1]
    if not paired:
        return "ace high" if high == _ACE else "no made hand"
    if ranks.count(paired[0]) == 2:
        return "trips"
    if len(paired) == 2:
        return "two pair"
    above = len({rank for rank in ranks if rank > paired[0]})
    return {0: "top pair", 1: "second pair"}.get(above, "weak pair")


def _draw(board: tuple[int, ...], hand: list[int], strength: int) -> str:
    kind = cards.kind_of(strength)
    if len(board) == 5 or kind >= _FLUSH:
        return "no draw"
    suits = [card % 4 for card in (*board, *hand)]
    longest = max(suits.count(card % 4) for card in hand)
    outs = 0 if kind == _STRAIGHT else _straight_outs(_rank_set(board), _rank_set(hand))
    if longest == 4:
        return "combo draw" if outs else "flush draw"
    if outs:
        return "open-ended draw" if outs > 1 else "gutshot"
    return "backdoor flush draw" if longest == 3 and len(board) == 3 else "no draw"


def _rank_set(some: list[int] | tuple[int, ...]) -> int:
    return sum({1 << card // 4 for card in some})


@functools.lru_cache(maxsize=1024)
def _straight_outs(board: int, hand: int) -> int:
    """Counts the ranks that would give the hand a better straight than they give the board."""
    return sum(
        cards.best_straight(board | hand | 1 << rank) > cards.best_straight(board | 1 << rank)
        for rank in range(len(cards.RANKS))
    )
