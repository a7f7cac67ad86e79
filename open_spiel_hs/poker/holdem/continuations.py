"""The endgame that goes on from the start of a later street of another."""

import warnings
from collections.abc import Iterator
from typing import Any

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.poker.holdem import cards
from open_spiel_hs.poker.holdem.betting import CALL_ACTION
from open_spiel_hs.poker.holdem.game import Endgame, Setup
from open_spiel_hs.poker.holdem.lines import Position
from open_spiel_hs.poker.holdem.sizes import STREETS, by_street

_NOT_BETTING = {"board", "ranges", "rake", "rake_cap"}


def endgame_from(
    setup: Setup, positions: list[Position], ranges: Floats, changes: dict[str, Any]
) -> Endgame:
    """The last position is where it starts. `changes` are `Endgame`'s arguments."""
    rules, board = setup.rules, positions[-1].board
    chips = setup.nodes[positions[-1].node_index].committed[0]
    arguments: dict[str, Any] = setup.game.describe() | {
        "board": cards.card_names(board),
        "ranges": ranges,
        "pot": rules.pot + 2 * chips,
        "stack": rules.stack - chips,
        "remove_lines": (),
        "add_lines": (),
    }
    if rules.allin_threshold < 1 and "stack" not in changes:  # It counts the chips that are in.
        share = (rules.allin_threshold * rules.stack - chips) / (rules.stack - chips)
        arguments["allin_threshold"] = max(share, 0)
    deal = setup.nodes[positions[-2].node_index] if len(positions) > 1 else None
    if deal and deal.label == "call" and deal.player == 1:
        _open_with_donks(
            arguments, STREETS[len(board) - 3 :], changes.get("donks", arguments["donks"])
        )
    arguments |= changes
    if len(board) == 5:
        arguments["donks"] = None
    if changes.keys() <= _NOT_BETTING and (rules.added or setup.game.describe()["remove_lines"]):
        arguments |= _edits(setup, positions[-1].node_index, arguments)
    return Endgame(**arguments)


def _open_with_donks(arguments: dict[str, Any], streets: tuple[str, ...], donks: Any) -> None:
    """The first player has just called, so its first sizes are its donks."""
    if (sizes := by_street(donks, streets)[0]) is not None:
        bets = dict(zip(streets, by_street(arguments["bets"], streets), strict=True))
        first = bets[streets[0]]
        arguments["bets"] = bets | {
            streets[0]: (sizes, first if isinstance(first, str) else first[1])
        }


def _edits(setup: Setup, root: int, arguments: dict[str, Any]) -> dict[str, list[str]]:
    """The lines to add, and then to remove, that make the new tree the old one's from `root`."""
    added: list[str] = []
    while True:
        with warnings.catch_warnings(action="ignore"):
            longer: dict[str, Any] = arguments | {"add_lines": added}
            new = Endgame(**longer).setup
        found = list(_differences(setup, root, new, 0, []))
        if not (missing := [line for is_missing, line in found if is_missing]):
            return {"add_lines": added, "remove_lines": [line for _, line in found]}
        added += missing


def _differences(
    old: Setup, index: int, new: Setup, twin: int, line: list[str]
) -> Iterator[tuple[bool, str]]:
    """Each line that only one tree has, after whether that is the old."""
    theirs, ours = (
        {tree.nodes[child].label: child for child in tree.nodes[node].children}
        for tree, node in ((old, index), (new, twin))
    )
    for label in sorted(theirs.keys() | ours.keys()):
        longer = [*line, label] if label else line
        if label in theirs and label in ours:
            yield from _differences(old, theirs[label], new, ours[label], longer)
        elif label in ours or old.nodes[theirs[label]].action > CALL_ACTION:
            yield label in theirs, ", ".join(longer)
