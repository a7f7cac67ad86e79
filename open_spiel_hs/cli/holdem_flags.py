"""The flags that describe a hold'em endgame, its locks and its target."""

import re
from typing import Any

from open_spiel_hs.cli import options
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem import Endgame, Lock, load_libratus
from open_spiel_hs.holdem.game import DEFAULT_BETS, DEFAULT_RAISES
from open_spiel_hs.holdem.sizes import STREETS, parse_share

_FROM_FILE = ("board", "oop", "ip", "pot")
_SIZES = [
    f"{street}{kind}" for street in ("", "flop_", "turn_", "river_") for kind in ("bets", "raises")
]
_DONKS = ("donks", "turn_donks", "river_donks")
_PLAIN = ("big_blind", "rake", "rake_cap", "max_raises", "allin_threshold", "remove_lines")
_ALL = ("file", *_FROM_FILE, "stack", *_SIZES, *_DONKS, *_PLAIN, "lock")


def define(values: Flags) -> None:
    options.text(values, "file", None, "A Libratus endgame, in place of the next four flags.")
    options.text(values, "board", None, "Three to five cards, such as Ts3h2h5c.")
    options.text(
        values, "oop", None, "The range that acts first, such as QQ+,AKs, or a file of it."
    )
    options.text(values, "ip", None, "The range that acts second.")
    options.number(values, "pot", None, "The chips in the middle.")
    options.number(values, "stack", None, "The chips that each player has behind.")
    options.number(values, "big_blind", None, "The least bet. The default is 1, or 100 for a file.")
    for kind, default in (("bets", DEFAULT_BETS), ("raises", DEFAULT_RAISES)):
        options.text(values, kind, default, f"The sizes of {kind}. OOP/IP sets them by player.")
        for street in STREETS:
            options.text(values, f"{street}_{kind}", None, f"Replaces --{kind} on the {street}.")
    options.text(values, "donks", None, "OOP's opening sizes after it called; '' for none.")
    for street in STREETS[1:]:
        options.text(values, f"{street}_donks", None, f"Replaces --donks on the {street}.")
    options.integer(values, "max_raises", None, "The most raises on a street.")
    options.text(
        values,
        "allin_threshold",
        None,
        "A bet that commits more of the stack, such as 67%, is all-in.",
    )
    options.text(values, "rake", None, "The share of the matched pot that is taken, such as 5%.")
    options.number(values, "rake_cap", None, "The most chips that are taken.")
    options.texts(values, "remove_lines", "Lines to leave out, such as 'x b50% r100%; b100%'.")
    options.texts(values, "lock", "A decision to fix: 'LINE | fold=25%, call=75% | HANDS'.")
    options.text(
        values, "target", None, "Stop at this exploitability: 0.5% of the pot, 0.1bb, or chips."
    )


def any_given(values: Flags) -> bool:
    return any(values[name].present for name in _ALL)


def _by_street(values: Flags, kind: str) -> dict[str, Any]:
    own = {s: values[f"{s}_{kind}"].value if f"{s}_{kind}" in values else None for s in STREETS}
    texts = {street: values[kind].value if text is None else text for street, text in own.items()}
    return {s: text.split("/") if text and "/" in text else text for s, text in texts.items()}


def game(values: Flags, board: str | None = None) -> Endgame:
    """`board` takes the place of --board."""
    rules = {kind: _by_street(values, kind) for kind in ("bets", "raises", "donks")}
    rules |= {name: values[name].value for name in _PLAIN if values[name].present}
    lines: Any = [
        line for text in values.remove_lines or () for line in text.split(";") if line.strip()
    ]
    arguments: dict[str, Any] = rules | {"remove_lines": lines}
    if values.file is not None:
        if given := [name for name in _FROM_FILE if values[name].present] + ["boards"] * bool(
            board
        ):
            raise InputError(f"The file sets the board, ranges and pot. Drop --{given[0]}.")
        return load_libratus(values.file, stack=values.stack, **arguments)
    needed = (*_FROM_FILE[bool(board) :], "stack")
    if missing := [f"--{name}" for name in needed if not values[name].present]:
        raise InputError(f"Give a Libratus file with --file, or add {', '.join(missing)}.")
    ranges = values.oop, values.ip
    return Endgame(board or values.board, ranges, values.pot, values.stack, **arguments)


def locks(values: Flags) -> list[Lock]:
    found = []
    for text in values.lock or ():
        line, *rest = (part.strip() for part in text.split("|"))
        pairs = (
            [re.split("[=:]", pair) for pair in rest[0].split(",")] if len(rest) in (1, 2) else [[]]
        )
        if any(len(pair) > 2 or not pair for pair in pairs):
            raise InputError(
                f"Cannot read the lock {text!r}. Write 'LINE | fold=25%, call=75% | HANDS'. The "
                "line is empty for the first decision, and the hands may be left out."
            )
        actions = {name.strip(): parse_share(name, (*share, "1")[0]) for name, *share in pairs}
        found.append(Lock(line, actions, *rest[1:]))
    return found


def target(values: Flags, endgame: Any) -> float | None:
    """In chips."""
    if values.target is None:
        return None
    text = values.target.strip().lower()
    units = {"%": endgame.pot / 100, "bb": endgame.big_blind, "chips": 1, "c": 1, "": 1}
    unit = next(unit for unit in units if text.endswith(unit))
    try:
        return float(text.removesuffix(unit)) * units[unit]
    except ValueError:
        raise InputError(
            f"Cannot read --target={values.target}. Write 0.5% of the pot, 0.1bb, or 2 for chips."
        ) from None
