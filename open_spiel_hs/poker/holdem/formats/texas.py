"""Reads TexasSolver's command files (github.com/bupticybee/TexasSolver)."""

import re

from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem.formats.settings import Settings, read_number, size_words
from open_spiel_hs.poker.holdem.ranges import parse_range_text
from open_spiel_hs.poker.holdem.sizes import STREETS

_SEATS = ("oop", "ip")
# These are TexasSolver's own defaults. It also offers all-in at every decision.
_MAX_RAISES = 4
_ALLIN_THRESHOLD = 0.67  # This is TexasSolver's default.
# Commands that say how to run, and the flags that do so here.
_FLAGS = {
    "set_accuracy": "--target={}%",
    "set_max_iteration": "--iterations={}",
    "dump_result": "--export={}",
}


def recognises(text: str) -> bool:
    starts = "set_(pot|effective_stack|board|range_ip|range_oop|bet_sizes)"
    return re.search(rf"^\s*{starts}\s", text, re.MULTILINE) is not None


def read(text: str) -> Settings:
    settings, threshold = Settings(), _ALLIN_THRESHOLD
    arguments = settings.arguments
    sizes: dict[tuple[str, str, str], list[str]] = {}
    solved = False
    for line in filter(None, map(str.strip, text.splitlines())):
        command, value = [*line.split(maxsplit=1), ""][:2]
        if command in ("build_tree", "start_solve") or command.startswith("#"):
            solved = solved or command == "start_solve"
        elif command in _FLAGS:
            settings.unused.append(f"{command} (use {_FLAGS[command].format(value[:40])})")
        elif solved:  # What follows the first solve describes another game, or the output.
            settings.unused.append(f"{command} after start_solve")
        elif command in ("set_pot", "set_effective_stack"):
            arguments[command.split("_")[-1]] = read_number(command, value)
        elif command == "set_board":
            arguments["board"] = value
        elif command in ("set_range_oop", "set_range_ip"):
            arguments[command.split("_")[-1]] = parse_range_text(value)
        elif command == "set_allin_threshold":
            threshold = read_number(command, value)
        elif command == "set_bet_sizes":
            sizes |= _read_sizes(value)
        else:
            settings.unused.append(line[:40])

    def offered(seat: str, street: str, kind: str) -> str:
        return ",".join([*sizes.get((seat, street, kind), ()), "a"])

    for name, kind in (("bets", "bet"), ("raises", "raise")):
        arguments[name] = {s: [offered(seat, s, kind) for seat in _SEATS] for s in STREETS}
    arguments["donks"] = {street: offered("oop", street, "donk") for street in STREETS[1:]}
    arguments["max_raises"] = _MAX_RAISES
    if arguments.get("stack"):
        # There the threshold is a share of the stack together with the player's half of the pot.
        half = arguments.get("pot", 0) / 2
        threshold = (threshold * (arguments["stack"] + half) - half) / arguments["stack"]
    arguments["allin_threshold"] = min(max(threshold, 0), 1)
    settings.unused += [
        f"set_bet_sizes {seat},{street},{kind}"
        for seat, street, kind in sizes
        if kind == "donk" and (seat == "ip" or street == "flop")
    ]
    settings.notes.append("TexasSolver rounds bets to whole chips, and we do not.")
    return settings


def _read_sizes(value: str) -> dict[tuple[str, str, str], list[str]]:
    seat, street, kind, *sizes = [*(part.strip() for part in value.split(",")), "", ""]
    if not (seat in _SEATS and street in STREETS and kind in ("bet", "raise", "donk", "allin")):
        raise InputError(
            f"Cannot read set_bet_sizes {value!r:.60}. Write a seat, a street, a kind and the "
            "sizes, as in oop,flop,bet,33,75."
        )
    return {(seat, street, kind): size_words(",".join(sizes))}
