"""Reads the endgames that Libratus published (github.com/Sandholm-Lab/LibratusEndgames)."""

import re
from typing import Any

from open_spiel_hs.base import paths, storage
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.poker.holdem import cards
from open_spiel_hs.poker.holdem.game import DEFAULT_BETS, DEFAULT_RAISES, Endgame
from open_spiel_hs.poker.holdem.ranges import parse_range
from open_spiel_hs.poker.holdem.sizes import SizeSpec

_FIELDS = ("-round", "-board", "-pot", "-reach")
_CHIPS = 20_000  # Each player's chips in the Libratus match.


def recognises(text: str) -> bool:
    return any(word in _FIELDS for word in text.lower().split())


def load_libratus(
    path: paths.PathLike,
    *,
    stack: float | None = None,
    bets: SizeSpec = DEFAULT_BETS,
    raises: SizeSpec = DEFAULT_RAISES,
    big_blind: float = 100,
    **options: Any,
) -> Endgame:
    """Loads one of Libratus's endgames, by default with the stacks and sizes of the literature.

    Args:
      path: The file, which gives the board, the pot and both ranges.
      stack: The chips that each player has behind. The default is 20,000 less half of the pot.
      bets: The sizes of a street's first bet, such as "50%,100%,a".
      raises: The sizes of raises.
      big_blind: The least bet, and the unit of reports in big blinds.
      **options: Any of `Endgame`'s keyword arguments.

    Returns:
      The game.

    Raises:
      FileError: The file is missing or damaged.
      InputError: An argument cannot be used.
    """
    text = storage.read_text(path)
    try:
        fields = _fields(text)
        board = cards.parse_cards(" ".join(fields["-board"]))
        betting_round, pot = (_only_number(name, fields[name]) for name in ("-round", "-pot"))
        if betting_round != len(board) - 1:
            raise InputError(
                f"-round {betting_round:g} disagrees with the board, which has {len(board)} cards. "
                "Round 3 (the turn) has 4, and round 4 (the river) has 5."
            )
        if stack is None and not 0 < pot <= 2 * _CHIPS:
            raise InputError(f"-pot must be above 0, and at most {2 * _CHIPS}; got {pot:g}.")
        weights, half = [_number("-reach", word) for word in fields["-reach"]], len(cards.HANDS)
        if len(weights) != 2 * half:
            raise InputError(
                f"-reach has {len(weights)} weights. It needs {2 * half}, {half} each."
            )
        ranges = parse_range(weights[:half]), parse_range(weights[half:])
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    behind = _CHIPS - pot / 2 if stack is None else stack
    try:
        return Endgame(
            cards.card_names(board), ranges, pot, behind, bets, raises, big_blind, **options
        )
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def _fields(text: str) -> dict[str, list[str]]:
    fields: dict[str, list[str]] = {}
    words = None
    for word in re.findall(r"[^\s\ufeff\u200b\x1a]+", text):
        if word.lower() in fields:
            raise InputError(f"{word} appears twice. Keep one.")
        if word.lower() in _FIELDS:
            words = fields[word.lower()] = []
        elif words is None:
            raise InputError(
                f"{word[:40]!r} is not a field. Start each line with one of {_FIELDS}."
            )
        else:
            words.append(word)
    for name in _FIELDS:
        if name not in fields:
            raise InputError(f"{name} is missing. A Libratus file has the lines {_FIELDS}.")
    return fields


def _number(field: str, word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{word[:40]!r} in {field} is not a number. Write it like 0.25.") from None


def _only_number(field: str, words: list[str]) -> float:
    if len(words) != 1:
        raise InputError(f"{field} takes one number; got {' '.join(words)[:40]!r}.")
    return _number(field, words[0])
