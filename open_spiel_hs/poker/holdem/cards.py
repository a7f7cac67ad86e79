"""Cards, two-card hands, and the strength of seven cards.

A card is 4 * rank + suit. Hands are numbered 2s2h, 2s2d, 2s2c, 2s3s, ..., AdAc, as Libratus does.
"""

import functools
import re
from collections.abc import Sequence

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.errors import InputError

RANKS = "23456789TJQKA"
SUITS = "shdc"
DECK = 52
CARD_NAMES = tuple(rank + suit for rank in RANKS for suit in SUITS)
HANDS = np.transpose(np.triu_indices(DECK, 1))  # [1326, 2], the lower card first.
HAND_NAMES = tuple(
    CARD_NAMES[low] + CARD_NAMES[high]
    if low // 4 == high // 4
    else CARD_NAMES[high] + CARD_NAMES[low]
    for low, high in HANDS.tolist()
)


_SYMBOLS = str.maketrans("♠♥♦♣♤♡♢♧", SUITS * 2, "\ufe0e\ufe0f\ufeff")


def plain_suits(text: str) -> str:
    """With letters for suit symbols."""
    return text.translate(_SYMBOLS)


def parse_cards(text: str) -> tuple[int, ...]:
    """Reads cards such as `Ts3h2h`, `10s 3h 2h` or `[T♠ 3♥ 2♥]`, in either case."""
    if not isinstance(text, str):
        raise InputError(f"Cards are text, such as 'Ts3h2h5c'; got {text!r}.")
    plain = re.sub(r"[][(){}\s,]", "", plain_suits(text)).replace("10", "T")
    cards: list[int] = []
    for start in range(0, len(plain), 2):
        name = plain[start].upper() + plain[start + 1 : start + 2].lower()
        if name not in CARD_NAMES:
            raise InputError(
                f"{plain[start : start + 2]!r} in {text!r} is not a card. "
                f"Write a rank ({RANKS}) and then a suit ({SUITS})."
            )
        if CARD_NAMES.index(name) in cards:
            raise InputError(f"The card {name} is repeated in {text!r}. Each card exists once.")
        cards.append(CARD_NAMES.index(name))
    return tuple(cards)


def card_names(cards: Sequence[int]) -> str:
    return "".join(CARD_NAMES[card] for card in cards)


def blocked(cards: Sequence[int]) -> Indices:
    """[1326] whether each hand holds one of `cards`."""
    taken = np.zeros(DECK, bool)
    taken[list(cards)] = True
    return taken[HANDS[:, 0]] | taken[HANDS[:, 1]]


@functools.cache
def apart() -> Indices:
    """[1326, 1326] whether two hands share no card."""
    return ~np.array([blocked(hand) for hand in HANDS.tolist()])


def compatible_weight(weights: Floats) -> Floats:
    """[1326] for each hand, the sum of `weights` over the hands that share no card with it.

    It is summed directly: subtracting the clashes from the total would lose tiny weights.
    """
    return np.sum(np.broadcast_to(weights, apart().shape), axis=1, where=apart())


@functools.cache
def _tables() -> tuple[Indices, Indices]:
    """By set of ranks: its highest 0..5 ranks, and the top of its best straight (0 if none)."""
    masks = np.arange(1 << len(RANKS))
    highest = np.zeros((6, len(masks)), np.int32)
    for count in range(1, 6):
        rest = masks ^ highest[count - 1]
        highest[count] = highest[count - 1] | (1 << np.frexp(rest)[1]) >> 1
    low_ace = masks << 1 | masks >> 12
    straight = np.zeros(len(masks), np.int32)
    for bottom in range(10):
        straight[(low_ace >> bottom & 31) == 31] = bottom + 1
    return highest, straight


def best_straight(ranks: int) -> int:
    """Orders the best straight in a set of ranks, which is a bit mask; 0 if it has none."""
    return int(_tables()[1][ranks])


def kind_of(strength: int) -> int:
    """The kind of hand that `rank_hands` found: from 0 for a high card to 8, a straight flush."""
    return strength >> 26


def main_ranks_of(strength: int) -> int:
    """The part of a strength that is not its kickers. For pairs, it is their ranks as a mask."""
    return strength >> 13 & 8191 if kind_of(strength) else 0


def strengths(board: Sequence[int]) -> Indices:
    """[1326] a number that orders hands on a five-card board; -1 for those that it blocks."""
    return np.where(blocked(board), -1, rank_hands(np.array([board]), HANDS)[0])


def _suit_ranks(cards: Indices, suit: int) -> Indices:
    held = (cards % 4 == suit) & (cards < DECK)
    return np.where(held, 1 << cards.astype(np.int32) // 4, 0).sum(axis=1, dtype=np.int32)


def rank_hands(boards: Indices, hands: Indices) -> Indices:
    """[boards, hands] the strength of the best five cards, or of all if there are fewer."""
    highest, straight = _tables()
    s, h, d, c = suits = [_suit_ranks(boards, k)[:, None] | _suit_ranks(hands, k) for k in range(4)]
    ranks, fours = s | h | d | c, highest[1][s & h & d & c]
    twos = s & h | d & c | (s | h) & (d | c)
    three = highest[1][s & h & (d | c) | d & c & (s | h)]
    flush = np.sum([np.where(highest[5][m] != highest[4][m], m, 0) for m in suits], axis=0) & 8191
    pairs = highest[2][twos]
    # From best to worst: whether the hand is of this kind, its main ranks, and its kickers.
    kinds = [
        (straight[flush] > 0, straight[flush], 0),
        (fours > 0, fours, highest[1][ranks ^ fours]),
        ((three > 0) & (twos != three), three, highest[1][twos ^ three]),
        (flush > 0, highest[5][flush], 0),
        (straight[ranks] > 0, straight[ranks], 0),
        (three > 0, three, highest[2][ranks ^ three]),
        (pairs != highest[1][twos], pairs, highest[1][ranks ^ pairs]),
        (twos > 0, twos, highest[3][ranks ^ twos]),
    ]
    scores = [(8 - i) << 26 | main << 13 | kickers for i, (_, main, kickers) in enumerate(kinds)]
    return np.select([kind[0] for kind in kinds], scores, highest[5][ranks])
