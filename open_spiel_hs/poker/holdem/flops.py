"""Lists of boards, each with a weight."""

import collections
import itertools
import re

from open_spiel_hs.base import paths, storage
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.poker.holdem import cards


def distinct_flops() -> list[tuple[str, float]]:
    """The 1,755 that differ by more than suits, each with how many of the 22,100 it stands for."""
    counts, examples = collections.Counter[object](), dict[object, str]()
    order = sorted(range(cards.DECK), key=lambda card: (-(card // 4), card % 4))
    for flop in itertools.combinations(order, 3):
        shape = tuple(sorted(sum(1 << c // 4 for c in flop if c % 4 == suit) for suit in range(4)))
        counts[shape] += 1
        examples.setdefault(shape, cards.card_names(flop))
    return [(examples[shape], float(count)) for shape, count in counts.items()]


def read_boards(path: paths.PathLike) -> list[tuple[str, float]]:
    """One to a line, perhaps with a weight, as in `QsJh2h:1.5`. A `#` starts a comment."""
    boards = []
    for number, whole in enumerate(storage.read_text(path).splitlines(), 1):
        if not (line := whole.partition("#")[0].strip(' \t\ufeff\x1a"')):
            continue
        weighted = re.fullmatch(r"(.*?[^\s:,;])[\s:,;]+([0-9]+\.?[0-9]*|\.[0-9]+)", line)
        text, weight = (weighted[1], float(weighted[2])) if weighted else (line, 1.0)
        try:
            board = cards.parse_cards(text)
            if not (3 <= len(board) <= 5 and 0 < weight < 1e300):
                raise InputError("Write 3, 4 or 5 cards, and perhaps a weight above 0.")
        except InputError as error:
            raise FileError(f"{path}, line {number}: {error}") from error
        boards.append((cards.card_names(board), weight))
    if not boards:
        raise FileError(f"{path} lists no board. Write one to a line, such as QsJh2h.")
    return boards
