"""Reads the JSON of desktop-postflop (github.com/b-inary/desktop-postflop).

It has two shapes: one game, as `oopRange`, `ipRange` and `config`; and the program's export of its
saved configurations, each of which is such a `config`.
"""

import json
import re
from typing import Any

from open_spiel_hs.base import checks
from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem import cards
from open_spiel_hs.poker.holdem.formats.settings import Settings, read_number, size_words
from open_spiel_hs.poker.holdem.ranges import parse_range_text
from open_spiel_hs.poker.holdem.sizes import STREETS

_SUITS = "cdhs"  # A card there is 4 * rank + suit, with the suits in this order.
_OFF: tuple[Any, ...] = ("", 0, None, [])  # A setting with such a value asks for nothing.


def recognises(text: str) -> bool:
    keys = '"(oopRange|ipRange|startingPot|isGroup)"'
    return text.lstrip().startswith("{") and re.search(keys, text) is not None


def read(text: str, entry: str | None = None) -> Settings:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"Its JSON is damaged ({error}). Export it again.") from None
    if "data" in content:
        config = _chosen(content, entry)
    else:
        config = content.pop("config", {})
        if not isinstance(config, dict):
            raise InputError("config must be a JSON object of settings.")
        config |= content

    settings = Settings()
    arguments = settings.arguments
    for key, name in (("oopRange", "oop"), ("ipRange", "ip")):
        if hands := _take_text(config, key):
            arguments[name] = parse_range_text(hands)
    if board := config.pop("board", None):
        arguments["board"] = _board(board)
    for key, name in (("startingPot", "pot"), ("effectiveStack", "stack")):
        if key in config:
            arguments[name] = read_number(key, config.pop(key))
    percent, cap = (read_number(key, config.pop(key, 0)) for key in ("rakePercent", "rakeCap"))
    if percent:
        arguments |= {"rake": percent / 100, "rake_cap": cap}
    _read_sizes(config, settings)
    for key, name in (("addedLines", "add_lines"), ("removedLines", "remove_lines")):
        lines = _take_text(config, key).split(",")
        arguments[name] = [re.sub("[-|]", " ", line) for line in lines if line]
    force, merging = (
        read_number(key, config.pop(key, 0)) / 100
        for key in ("forceAllInThreshold", "mergingThreshold")
    )
    arguments["convention"] = {"name": "postflop-solver", "force_allin": force, "merging": merging}
    config.pop("expectedBoardLength", None)  # It says only which street the lines start on.
    settings.unused += [f"{k}={v!s:.40}" for k, v in config.items() if v not in _OFF]
    return settings


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"{key} appears twice, with two values. Keep one.")
        found[key] = value
    return found


def _chosen(content: dict[str, Any], entry: str | None) -> dict[str, Any]:
    """Returns one of the saved configurations."""
    if content.get("name") == "ranges":
        raise InputError("It lists ranges, and no tree. Copy a range's text to --oop or --ip.")
    try:
        items = [item for item in content["data"] if not item["isGroup"]]
        saved = {"/".join(item["path"]): dict(item["value"]) for item in items}
    except (KeyError, TypeError, ValueError):
        raise InputError("Its list of configurations is damaged. Export it again.") from None
    if entry is None and len(saved) != 1:
        raise InputError(
            f"It holds {len(saved)} configurations ({', '.join(saved):.300}). Choose one with "
            "entry=NAME, or --entry=NAME."
        )
    name = next(iter(saved)) if entry is None else entry
    if name not in saved:
        raise checks.unknown("configuration", name, saved)
    return saved[name]


def _take_text(config: dict[str, Any], key: str) -> str:
    value = config.pop(key, "")
    if not isinstance(value, str):
        raise InputError(f"{key} must be text; got {value!r:.40}.")
    return value


def _board(board: Any) -> str:
    if isinstance(board, str):
        return board
    if isinstance(board, list) and all(isinstance(card, str) for card in board):
        return "".join(board)
    if not (isinstance(board, list) and all(type(c) is int and 0 <= c < cards.DECK for c in board)):
        raise InputError(f"board must list cards by name, or from 0 to 51; got {board!r:.40}.")
    return "".join(cards.RANKS[card // 4] + _SUITS[card % 4] for card in board)


def _read_sizes(config: dict[str, Any], settings: Settings) -> None:
    most = read_number("addAllInThreshold", config.pop("addAllInThreshold", 0))
    added = [f"a{most:f}%"] if most else []

    def offered(key: str) -> str:
        return ",".join(size_words(_take_text(config, key)) + added)

    for name, kind in (("bets", "Bet"), ("raises", "Raise")):
        settings.arguments[name] = {
            street: [offered(f"{seat}{street.title()}{kind}") for seat in ("oop", "ip")]
            for street in STREETS
        }
    donks = {street: offered(f"oop{street.title()}Donk") for street in STREETS[1:]}
    if config.pop("donkOption", False):
        settings.arguments["donks"] = donks
