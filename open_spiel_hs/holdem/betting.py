"""An endgame's betting tree, from its sizes. It knows no cards."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.holdem.sizes import Size
from open_spiel_hs.public_tree.nodes import Kind, Node, grow

FOLD_ACTION, CALL_ACTION = 0, 1  # Bets and raises follow, from the smallest.


class Rules(NamedTuple):
    pot: float
    stack: float
    big_blind: float
    bets: Sequence[Sequence[Sequence[Size]]]  # [street][player]
    raises: Sequence[Sequence[Sequence[Size]]]


def build_tree(rules: Rules) -> list[Node]:
    def start(street: int, chips: float) -> tuple[Node, float]:
        kind = Kind.DECISION if chips < rules.stack else _end_of_round(rules, street)
        return Node(kind, street, 0, (chips, chips)), chips

    def expand(node: Node, before_street: float) -> list[tuple[Node, float]]:
        if node.kind is Kind.DECISION:
            return [(child, before_street) for child in _children(rules, node, before_street)]
        return [start(node.street + 1, node.committed[0])] if node.kind is Kind.DEAL else []

    return grow(start(0, 0.0), expand)


def payoffs(rules: Rules, nodes: list[Node]) -> Floats:
    """[nodes, player, 2] what it gets with the better hand and the worse, net of half the pot."""
    stakes = rules.pot / 2 + np.array([min(node.committed) for node in nodes])
    table = np.repeat(np.transpose([stakes, -stakes])[:, None], 2, axis=1)
    for index, node in enumerate(nodes):
        if node.kind is Kind.FOLD:
            table[index, node.player], table[index, 1 - node.player] = table[
                index, 0, ::-1
            ].tolist()
    return table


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
