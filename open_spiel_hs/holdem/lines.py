"""Lines of play, such as "check, bet 250, call, 9s"."""

import math
import re
from typing import NamedTuple

from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem import cards
from open_spiel_hs.holdem.game import Setup
from open_spiel_hs.public_tree.nodes import Kind

_VERBS = {
    "x": "check",
    "k": "check",
    "c": "call",
    "f": "fold",
    "b": "bet",
    "r": "raise",
    "a": "all-in",
    "allin": "all-in",
}
_CARD = "(?:10|[2-9tjqka])[shdc]"
_TOKEN = re.compile(
    rf"({_CARD})\b|(all-in|[a-z]+)(?: ?(?!{_CARD})([0-9]+\.?[0-9]*))?(?![\w.])|[^\s,/>]+"
)


class Position(NamedTuple):
    node_index: int
    board: tuple[int, ...]
    label: str  # Of the move that is made from here; empty at the line's end.
    branch: int  # Which of the node's children that is.


def follow_line(setup: Setup, line: str) -> list[Position]:
    """The positions along a line. The last is the decision that it ends at."""
    if not isinstance(line, str):
        raise InputError(f"A line is text, such as 'check, bet 50'; got {line!r}.")
    path: list[Position] = []
    index, board = 0, setup.board

    def refuse(problem: str) -> InputError:
        node = setup.nodes[index]
        choices = ", ".join(setup.nodes[child].label for child in node.children)
        advice = {
            Kind.DECISION: f"the choices are: {choices}",
            Kind.DEAL: "a card comes that is not on the board, such as 9s",
        }.get(node.kind, "the hand is over, so stop earlier")
        where = f"After {', '.join(p.label for p in path)!r}" if path else "At the start"
        return InputError(f"In the line {line!r}, {problem}. {where}, {advice}.")

    for token in _TOKEN.finditer(line.lower().replace("all in", "all-in")):
        node = setup.nodes[index]
        if (
            node.kind is Kind.DEAL
            and token[1]
            and (card := cards.parse_cards(token[1]))[0] not in board
        ):
            path.append(Position(index, board, cards.card_names(card), 0))
            index, board = node.children[0], board + card
            continue
        labels = [setup.nodes[child].label for child in node.children]
        matches = [i for i, label in enumerate(labels) if _names(label, token[2], token[3])]
        if len(matches) != 1:
            raise refuse(f"{token[0]!r} is {'ambiguous' if matches else 'not possible'}")
        path.append(Position(index, board, labels[matches[0]], matches[0]))
        index = node.children[matches[0]]
    if setup.nodes[index].kind is not Kind.DECISION:
        raise refuse("nobody is to act at the end")
    return [*path, Position(index, board, "", 0)]


def _names(label: str, word: str | None, amount: str | None) -> bool:
    verb, _, size = label.partition(" ")
    said = _VERBS.get(word or "", word)
    if amount is None:
        return said == verb
    aggressive = bool(size) and said in ("bet", "raise", "all-in")
    return aggressive and math.isclose(float(amount), float(size), rel_tol=1e-3)
