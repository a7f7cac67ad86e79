"""Reads Gambit's extensive form (gambitproject.readthedocs.io, "Game representation formats").

Action ids are those of OpenSpiel's reader: labels are numbered as they first appear, and a node
hands its labels' numbers out in rising order. A label that a node repeats counts as a new one.
"""

import collections
import dataclasses
import math
from decimal import Decimal
from typing import NamedTuple

import pyspiel

from open_spiel_hs.errors import warn
from open_spiel_hs.games.gambit_text import EXACT, Tokens

CHANCE, TERMINAL = int(pyspiel.PlayerId.CHANCE), int(pyspiel.PlayerId.TERMINAL)


class InfoSet(NamedTuple):
    player: int
    number: int
    name: str
    labels: list[str]
    actions: list[int]
    probabilities: list[float]

    def key(self, observer: int) -> str:
        return f"{max(self.player, -1)}-{observer}-{self.number}-{self.name}"


_END = InfoSet(TERMINAL, 0, "", [], [], [])


@dataclasses.dataclass(slots=True)
class Node:
    name: str
    info: InfoSet
    children: list[int]
    returns: list[float]  # Empty unless it is terminal.
    outcome: str = ""  # The name of its outcome, if it has one.


class Efg(NamedTuple):
    title: str
    players: list[str]
    nodes: list[Node]  # Depth first.
    depth: int


def read_efg(text: str, source: str) -> Efg:
    return _Reader(Tokens(text, source)).read()


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._title, self._players = tokens.prologue("EFG", "2")
        self._sets: dict[tuple[int, int], InfoSet] = {}
        self._outcomes: dict[int, list[Decimal]] = {}
        self._outcome_names: dict[int, str] = {}
        self._ids: tuple[dict[tuple[str, int], int], ...] = {}, {}  # Players', and chance's.
        self._reused: set[object] = set()

    def read(self) -> Efg:
        tokens, nodes, depth = self._tokens, list[Node](), 0
        if tokens.at_string:
            tokens.take()
        # The nodes that still lack children, each with its depth and the payoffs on the way there.
        waiting: list[tuple[Node, int, list[Decimal]]] = []
        while waiting or not nodes:
            level, earned = 0, list[Decimal]()
            if waiting:
                parent, level, earned = waiting[-1]
                parent.children.append(len(nodes))
                if len(parent.children) == len(parent.info.actions):
                    waiting.pop()
            start, node = tokens.position, self._node()
            own = self._outcome(node)
            earned = list(map(EXACT.add, earned, own)) if earned and own else earned or own
            nodes.append(node)
            depth = max(depth, level)
            if node.info is not _END:
                waiting.append((node, level + 1, earned))
                continue
            node.returns = list(map(float, earned)) or [0.0] * len(self._players)
            if not all(map(math.isfinite, node.returns)):
                raise tokens.error("the payoffs add up to more than a float holds", start)
        tokens.end("the tree's last node")
        return Efg(self._title, self._players, nodes, depth)

    def _node(self) -> Node:
        tokens = self._tokens
        if tokens.next not in ("c", "p", "t"):
            raise tokens.unexpected("a node (c, p or t), since the tree is not complete")
        kind, name = tokens.take(), tokens.label("the node's name")
        if kind == "t":
            return Node(name, _END, [], [])
        player = CHANCE if kind == "c" else tokens.whole("a player", 1, len(self._players)) - 1
        return Node(name, self._info_set(player), [], [])

    def _info_set(self, player: int) -> InfoSet:
        tokens, start = self._tokens, self._tokens.position
        number = tokens.whole("an information set's number", 0 if player == CHANCE else 1)
        known = self._sets.get((player, number))
        name = tokens.string("a name") if tokens.at_string else ""
        title = f"information set {number} of " + (
            f"player {player + 1}" if player >= 0 else "chance"
        )
        if known and player != CHANCE and name and known.name and name != known.name:
            raise tokens.error(f"{title} was called {known.name!r}, and now {name!r}", start)
        if tokens.next != "{":
            if not known:
                raise tokens.unexpected(f"{{ and the actions of {title}, which is new")
            self._check_unambiguous((player, number), title, start)
            return known
        labels, odds = (
            self._outcomes_of_chance() if player == CHANCE else (tokens.labels("action"), [])
        )
        if known and (known.labels, known.probabilities) == (labels, odds):
            return known
        if known and player != CHANCE:
            raise tokens.error(
                f"{title} had the actions {known.labels[:9]}, and now {labels[:9]}. Legal actions "
                "differ inside it, so list the same ones in the same order",
                start,
            )
        if known:
            self._note_reuse((player, number), title, start)
        ids, seen = self._ids[player == CHANCE], collections.Counter[str]()
        actions = []
        for label in labels:
            actions.append(ids.setdefault((label, seen[label]), len(ids)))
            seen[label] += 1
        self._sets[player, number] = InfoSet(player, number, name, labels, sorted(actions), odds)
        return self._sets[player, number]

    def _outcomes_of_chance(self) -> tuple[list[str], list[float]]:
        tokens, start = self._tokens, self._tokens.position
        tokens.take()
        labels, odds = [], []
        while not tokens.skip("}"):
            labels.append(tokens.label("} or a chance action"))
            odds.append(float(tokens.number("its probability")))
            tokens.skip_separator()
        total = sum(odds)
        if abs(total - 1) > 1e-5 or min(odds) < 0:
            raise tokens.error(
                f"the probabilities {odds[:9]} sum to {total:.9g}. They must be at least 0 and sum "
                "to 1, so write a third as 1/3",
                start,
            )
        return labels, odds if abs(total - 1) <= 1e-6 else [odd / total for odd in odds]

    def _outcome(self, node: Node) -> list[Decimal]:
        """Empty for the null outcome."""
        tokens, start = self._tokens, self._tokens.position
        number = tokens.whole("an outcome's number", 0)
        if tokens.at_string:
            self._outcome_names[number] = tokens.string("a name")
        node.outcome = self._outcome_names.get(number, "")
        if not tokens.skip("{"):
            if number and number not in self._outcomes:
                raise tokens.error(f"outcome {number} is used before its payoffs are given", start)
            if number:
                self._check_unambiguous(number, f"outcome {number}", start)
            return self._outcomes[number] if number else []
        payoffs = tokens.payoffs(len(self._players))
        first = self._outcomes.setdefault(number, payoffs)
        if first != payoffs or not number:
            self._note_reuse(number, f"outcome {number}", start)
        return payoffs

    def _note_reuse(self, key: object, title: str, position: int) -> None:
        """Gambit refuses this. OpenSpiel reads it, and files that were written for that do it."""
        if not self._reused:
            warn(
                f"{self._tokens.where(position)}: {title} already has another meaning. Each node "
                "gets the numbers written at it. To silence this, give each a number of its own."
            )
        self._reused.add(key)

    def _check_unambiguous(self, key: object, title: str, position: int) -> None:
        if key in self._reused:
            raise self._tokens.error(
                f"{title} has had two meanings, so it cannot be abbreviated. Renumber one", position
            )
