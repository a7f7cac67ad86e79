"""Folds and showdowns in linear time.

The opponent's reach is summed in total and by card, so that the hands which clash with one's own
can be taken out again. Such running sums do not vectorise over hands. They do over terminals, so
four at a time are transposed into the lanes.
"""

from open_spiel_hs.compiled.jit import helper, short_loop
from open_spiel_hs.compiled.pointers import Doubles, Ints, advance
from open_spiel_hs.compiled.quads import LANES, Quad, drop_below, load, splat, store, transpose
from open_spiel_hs.public_tree.arrays import (
    Arrays,
    Task,
    board_number,
    hands_start,
    reach_of,
    values_of,
)

# Taking clashes out of a total leaves rounding error where the true sum is 0. Such noise would
# break ties between actions, so results this small beside their inputs count as 0.
ROUNDING = 1e-14
_CARD_SUMS = LANES * 54


def scratch_size(width: int) -> int:
    """The sums by card, a quad for each opposing hand, a zero quad, and one for each own hand."""
    return _CARD_SUMS + LANES * (2 * width + 1)


@helper
def _add_hands(
    total: Quad, sums: Doubles, reach: Doubles, cards: Ints, first: int, stop: int
) -> Quad:
    for hand in range(first, stop):
        short_loop()
        weight = load(reach, LANES * hand)
        low, high = cards[2 * hand], cards[2 * hand + 1]
        store(sums, low, load(sums, low) + weight)
        store(sums, high, load(sums, high) + weight)
        total += weight
    return total


@helper
def _unblocked(total: Quad, sums: Doubles, cards: Ints, hand: int) -> Quad:
    """The reach so far that shares no card with `hand`, less once more that of its twin."""
    return total - load(sums, cards[2 * hand]) - load(sums, cards[2 * hand + 1])


@helper
def _fold(a: Arrays, task: Task, player: int, sums: Doubles, reach: Doubles, out: Doubles) -> None:
    mine, theirs = hands_start(a, task, player), hands_start(a, task, 1 - player)
    cards, twins = advance(a.card_places, 2 * mine), advance(a.twins, mine)
    their_cards = advance(a.card_places, 2 * theirs)
    total = _add_hands(splat(0.0), sums, reach, their_cards, 0, a.widths[1 - player])
    for hand in range(a.widths[player]):
        value = _unblocked(total, sums, cards, hand) + load(reach, twins[hand])
        store(out, LANES * hand, drop_below(value, total * ROUNDING))


@helper
def _showdown(
    a: Arrays, task: Task, player: int, sums: Doubles, reach: Doubles, out: Doubles
) -> None:
    """Weaker - stronger = weaker + (weaker or equal) - all. The twin's share cancels."""
    cards = advance(a.card_places, 2 * hands_start(a, task, player))
    their_cards = advance(a.card_places, 2 * hands_start(a, task, 1 - player))
    board = board_number(a, task)
    total = splat(0.0)
    first = their_first = 0
    for tie in range(a.board_ties[board], a.board_ties[board + 1]):
        stop, their_stop = a.tie_ends[2 * tie + player], a.tie_ends[2 * tie + 1 - player]
        for hand in range(first, stop):
            short_loop()
            store(out, LANES * hand, _unblocked(total, sums, cards, hand))
        total = _add_hands(total, sums, reach, their_cards, their_first, their_stop)
        for hand in range(first, stop):
            short_loop()
            store(out, LANES * hand, load(out, LANES * hand) + _unblocked(total, sums, cards, hand))
        first, their_first = stop, their_stop
    for hand in range(first):
        value = load(out, LANES * hand) - _unblocked(total, sums, cards, hand)
        store(out, LANES * hand, drop_below(value, total * ROUNDING))


@helper
def evaluate_terminals(a: Arrays, task: Task, player: int) -> None:
    """Writes the player's counterfactual values at each terminal of the task."""
    sums = advance(task.scratch, 3 * a.grove_size * a.width)
    reach = advance(sums, _CARD_SUMS)
    out = advance(reach, LANES * (a.width + 1))
    alive = advance(a.alive, hands_start(a, task, player))
    showdowns = a.grove_terminals[2 * task.grove + 1]
    for t in range(a.grove_terminals[2 * task.grove], a.grove_terminals[2 * task.grove + 2], LANES):
        n0, n1, n2, n3 = a.terminals[t], a.terminals[t + 1], a.terminals[t + 2], a.terminals[t + 3]
        r0, r1 = reach_of(a, task, n0, 1 - player), reach_of(a, task, n1, 1 - player)
        r2, r3 = reach_of(a, task, n2, 1 - player), reach_of(a, task, n3, 1 - player)
        for h in range(0, a.widths[1 - player], LANES):
            columns = transpose(load(r0, h), load(r1, h), load(r2, h), load(r3, h))
            for lane in range(LANES):
                store(reach, LANES * (h + lane), columns[lane])
        for i in range(_CARD_SUMS):
            sums[i] = 0.0
        if t < showdowns:
            _fold(a, task, player, sums, reach, out)
        else:
            _showdown(a, task, player, sums, reach, out)
        sign = -1.0 if t < showdowns and player == 1 else 1.0
        v0, v1 = values_of(a, task, n0), values_of(a, task, n1)
        v2, v3 = values_of(a, task, n2), values_of(a, task, n3)
        p0, p1, p2, p3 = a.payoffs[n0], a.payoffs[n1], a.payoffs[n2], a.payoffs[n3]
        for h in range(0, a.widths[player], LANES):
            i = LANES * h
            rows = transpose(load(out, i), load(out, i + 4), load(out, i + 8), load(out, i + 12))
            mask = load(alive, h) * sign
            store(v0, h, rows[0] * mask * p0)
            store(v1, h, rows[1] * mask * p1)
            store(v2, h, rows[2] * mask * p2)
            store(v3, h, rows[3] * mask * p3)
