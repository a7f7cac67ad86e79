"""An endgame's betting tree, from its sizes. It knows no cards."""

import copy
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from open_spiel_hs.base import checks
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem.sizes import (
    Size,
    Stakes,
    by_street,
    parse_share,
    parse_sizes,
    sizes_by_street,
)
from open_spiel_hs.poker.public_tree.nodes import Kind, Node, grow

FOLD_ACTION, CALL_ACTION = 0, 1  # Bets and raises follow, from the smallest.


class Rules(NamedTuple):
    pot: float
    stack: float
    big_blind: float
    bets: Sequence[Sequence[Sequence[Size]]]  # [street][player]
    raises: Sequence[Sequence[Sequence[Size]]]
    donks: Sequence[Sequence[Size]]  # [street]
    max_raises: Sequence[float]  # [street]
    allin_threshold: float
    rake: float
    rake_cap: float


def read_rules(streets: Sequence[str], options: dict[str, Any]) -> Rules:
    """Checks `Endgame`'s arguments."""
    bets = sizes_by_street(options["bets"], streets, raising=False)
    donks = by_street(options["donks"], streets)
    if not all(isinstance(text, str | None) for text in donks):
        raise InputError(f"donks is text like '33%', or a dict of such by street; got {donks!r}.")
    cap, threshold = options["rake_cap"], options["allin_threshold"]
    rake = parse_share("rake", options["rake"])
    if rake == 1:
        raise InputError("A rake of 1 would take the whole pot. For one percent, write '1%'.")
    return Rules(
        checks.positive_number("pot", options["pot"]),
        checks.positive_number("stack", options["stack"], or_zero=True),
        checks.positive_number("big_blind", options["big_blind"]),
        bets,
        sizes_by_street(options["raises"], streets, raising=True),
        [
            own[0] if d is None else parse_sizes(d, False)
            for d, own in zip(donks, bets, strict=True)
        ],
        [
            math.inf if most is None else checks.whole_number("max_raises", most, 0)
            for most in by_street(options["max_raises"], streets)
        ],
        1.0 if threshold is None else parse_share("allin_threshold", threshold),
        rake,
        math.inf
        if cap in (None, math.inf)
        else checks.positive_number("rake_cap", cap, or_zero=True),
    )


class _Round(NamedTuple):
    before: float  # Each player's chips from earlier streets.
    donking: bool = False  # Whether the first player is to open, having called on the last street.
    bets: int = 0  # And raises, so far.


def build_tree(rules: Rules, notes: dict[str, None]) -> list[Node]:
    """Adds to `notes` each size that had to be changed."""

    def start(street: int, chips: float, donking: bool) -> tuple[Node, _Round]:
        kind = Kind.DECISION if chips < rules.stack else _end_of_round(rules, street)
        return Node(kind, street, 0, (chips, chips)), _Round(chips, donking)

    def expand(node: Node, so_far: _Round) -> list[tuple[Node, _Round]]:
        if node.kind is Kind.DECISION:
            return [
                (child, _Round(so_far.before, False, so_far.bets + (child.action > CALL_ACTION)))
                for child in _children(rules, node, so_far, notes)
            ]
        donking = node.label == "call" and node.player == 1
        return [start(node.street + 1, node.committed[0], donking)] * (node.kind is Kind.DEAL)

    return grow(start(0, 0.0, False), expand)


def without(nodes: list[Node], removed: Collection[int]) -> list[Node]:
    """The tree less some nodes, and all below them. The other actions keep their ids."""

    def expand(_: Node, index: int) -> list[tuple[Node, int]]:
        children = nodes[index].children
        if children and all(child in removed for child in children):
            choices = ", ".join(nodes[child].label for child in children)
            raise InputError(f"The lines to remove leave none of {choices}. Keep one of them.")
        return [(copy.copy(nodes[child]), child) for child in children if child not in removed]

    return grow((copy.copy(nodes[0]), 0), expand)


def payoffs(rules: Rules, nodes: list[Node]) -> Floats:
    """[nodes, player, 2] what it gets with the better hand and the worse, net of half the pot."""
    stakes = rules.pot / 2 + np.array([min(node.committed) for node in nodes])
    outcomes = np.transpose([stakes - np.minimum(2 * stakes * rules.rake, rules.rake_cap), -stakes])
    table = np.repeat(outcomes[:, None], 2, axis=1)
    for index, node in enumerate(nodes):
        if node.kind is Kind.FOLD:
            table[index, 1 - node.player], table[index, node.player] = outcomes[index]
    return table


def stakes_at(rules: Rules, node: Node, before: float) -> Stakes:
    theirs = node.committed[1 - node.player]
    streets = len(rules.bets) - node.street
    return Stakes(rules.pot + 2 * theirs, theirs - before, rules.stack - theirs, streets)


def committed_by(rules: Rules, node: Node, before: float, size: Size) -> tuple[float, bool]:
    """The player's chips after a bet or raise of that size, and whether it had to be lifted."""
    mine, theirs = node.committed[node.player], node.committed[1 - node.player]
    wanted = before + size.total(stakes_at(rules, node, before))
    total = max(wanted, theirs + max(theirs - mine, rules.big_blind))
    if total >= rules.stack * (1 - 1e-9) or total > rules.stack * rules.allin_threshold * (
        1 + 1e-9
    ):
        return rules.stack, wanted * (1 + 1e-9) < min(total, rules.stack)
    return total, wanted * (1 + 1e-9) < total


def _end_of_round(rules: Rules, street: int) -> Kind:
    return Kind.SHOWDOWN if street == len(rules.bets) - 1 else Kind.DEAL


def _differing_reraises(
    rules: Rules, node: Node, so_far: _Round, sizes: Sequence[Size]
) -> Iterator[str]:
    """Yields a note for each size that means another re-raise here in another solver."""
    stakes = stakes_at(rules, node, so_far.before)
    own = node.committed[node.player] - so_far.before
    for size in sizes:
        if size.unit == "e":
            streets = max((size.number or stakes.streets) - (so_far.bets - 1), 1)
            theirs = size._replace(number=streets)
            note = "spreads over as many streets as a first raise (postflop-solver re-raises more)"
        elif size.unit == "x":
            theirs = size._replace(number=(own + size.number * (stakes.faced - own)) / stakes.faced)
            note = "is that multiple of the whole bet faced (PioSOLVER re-raises less)"
        else:
            continue
        totals = [committed_by(rules, node, so_far.before, each)[0] for each in (size, theirs)]
        if not math.isclose(*totals):
            yield f"a re-raise of {size} {note}"


def idle_options(rules: Rules, options: dict[str, Any]) -> Iterator[str]:
    """Yields a note for each of `Endgame`'s arguments that the others leave without effect."""
    if rules.rake_cap < math.inf and not rules.rake:
        yield "rake_cap has no effect, since there is no rake"
    if rules.rake and not rules.rake_cap:
        yield "rake has no effect, since rake_cap is 0"
    if isinstance(options["donks"], str) and len(rules.bets) == 1:
        yield "donks has no effect, since it applies only after the first street"
    if not any(map(any, rules.raises)) and any(0 < most < math.inf for most in rules.max_raises):
        yield "max_raises has no effect, since there are no sizes to raise by"


def _children(rules: Rules, node: Node, so_far: _Round, notes: dict[str, None]) -> Iterator[Node]:
    me, street = node.player, node.street
    theirs, facing = node.committed[1 - me], bool(so_far.bets)
    if facing:
        yield Node(Kind.FOLD, street, me, node.committed, FOLD_ACTION, "fold")
    kind = _end_of_round(rules, street) if facing or me == 1 else Kind.DECISION
    yield Node(kind, street, 1 - me, (theirs, theirs), CALL_ACTION, "call" if facing else "check")
    if so_far.bets > rules.max_raises[street] or theirs == rules.stack:
        return

    sizes = (
        rules.donks[street] if so_far.donking else (rules.bets, rules.raises)[facing][street][me]
    )
    stakes = stakes_at(rules, node, so_far.before)
    sizes = [size for size in sizes if size.offered(stakes)]
    if so_far.bets > 1:
        notes |= dict.fromkeys(_differing_reraises(rules, node, so_far, sizes))
    action, previous, last = CALL_ACTION, theirs, None
    for (total, lifted), size in sorted(
        (committed_by(rules, node, so_far.before, s), s) for s in sizes
    ):
        verb = "raise" if facing else "bet"
        if lifted:
            least = f"the least legal {verb}, which is never under big_blind ({rules.big_blind:g})"
            notes[f"the {verb} {size} is lifted where it is under {least}"] = None
        if not math.isclose(total, previous):
            action, previous, last = action + 1, total, size
            committed = (theirs, total) if me else (total, theirs)
            label = f"{'all-in' if total == rules.stack else verb} {total - so_far.before:.10g}"
            yield Node(Kind.DECISION, street, 1 - me, committed, action, label)
        # Sizes often meet at all-in, which is worth a note only at the first decision.
        elif (
            last
            and last != size
            and math.inf not in (size.number, last.number)
            and (total < rules.stack or (node.action, street) == (-1, 0))
        ):
            notes[f"the {verb}s {last} and {size} are merged where they are equal"] = None
