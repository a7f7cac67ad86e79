"""The betting tree. It knows no cards.

Nodes are listed round by round, so by street, and breadth first within a round. A decision's
children are therefore consecutive.
"""

import collections
import dataclasses
import enum
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from open_spiel_hs.errors import GameTooLargeError
from open_spiel_hs.holdem.sizes import Size

FOLD_ACTION, CALL_ACTION = 0, 1  # Bets and raises follow, from the smallest.
MOST_NODES = 300_000


class Kind(enum.IntEnum):
    DECISION = 0
    DEAL = 1  # Its one child starts the next round.
    FOLD = 2
    SHOWDOWN = 3


@dataclasses.dataclass(slots=True)
class Node:
    kind: Kind
    street: int  # Counted from the endgame's first.
    player: int  # Who acts, or who has folded.
    committed: tuple[float, float]  # Chips put in since the endgame began.
    action: int = -1  # The id of the action that leads here; -1 at the start of a round.
    label: str = ""  # Its name.
    children: range = range(0)


class Rules(NamedTuple):
    pot: float
    stack: float
    big_blind: float
    bets: Sequence[Sequence[Sequence[Size]]]  # [street][player]
    raises: Sequence[Sequence[Sequence[Size]]]


def build_tree(rules: Rules) -> list[Node]:
    nodes: list[Node] = []
    rounds: collections.deque[Node | None] = collections.deque([None])  # The deals before them.
    while rounds:
        deal = rounds.popleft()
        street, committed = (deal.street + 1, deal.committed) if deal else (0, (0.0, 0.0))
        kind = Kind.DECISION if committed[0] < rules.stack else _end_of_round(rules, street)
        index = len(nodes)
        nodes.append(Node(kind, street, 0, committed))
        if deal:
            deal.children = range(index, index + 1)
        while index < len(nodes):
            node = nodes[index]
            index += 1
            if node.kind is Kind.DEAL:
                rounds.append(node)
            elif node.kind is Kind.DECISION:
                first = len(nodes)
                nodes.extend(_children(rules, node, committed[0]))
                node.children = range(first, len(nodes))
            if len(nodes) > MOST_NODES:
                raise GameTooLargeError(
                    f"The betting tree has over {MOST_NODES:,} nodes. With full ranges that needs "
                    f"an estimated {MOST_NODES * 16e-6:.0f} GB or more for each river card. Use "
                    "fewer or larger bet and raise sizes, or a smaller stack."
                )
    return nodes


def _end_of_round(rules: Rules, street: int) -> Kind:
    return Kind.SHOWDOWN if street == len(rules.bets) - 1 else Kind.DEAL


def _children(rules: Rules, node: Node, before_street: float) -> Iterator[Node]:
    me, street = node.player, node.street
    mine, theirs = node.committed[me], node.committed[1 - me]
    facing = theirs > mine
    if facing:
        yield Node(Kind.FOLD, street, me, node.committed, FOLD_ACTION, "fold")
    kind = _end_of_round(rules, street) if facing or me == 1 else Kind.DECISION
    yield Node(kind, street, 1 - me, (theirs, theirs), CALL_ACTION, "call" if facing else "check")

    least = theirs + max(theirs - mine, rules.big_blind)
    totals = sorted(
        max(least, before_street + size.total(rules.pot + 2 * theirs, theirs - before_street))
        for size in (rules.raises if facing else rules.bets)[street][me]
    )
    action, previous = CALL_ACTION, theirs
    for total in totals:
        if total >= rules.stack * (1 - 1e-9):
            total = rules.stack
        if not math.isclose(total, previous):
            action, previous = action + 1, total
            verb = "all-in" if total == rules.stack else "raise" if facing else "bet"
            committed = (theirs, total) if me else (total, theirs)
            label = f"{verb} {total - before_street:.10g}"
            yield Node(Kind.DECISION, street, 1 - me, committed, action, label)
