"""The table of steps, through which rules and schedules reach the kernels as plain numbers.

Row i of the table describes one iteration. With r its instantaneous regret:

    R = R * (before_positive if R > 0 else before_negative) + r
    R = R * (after_positive if R > 0 else after_negative)
    next policy: proportional to max(R + prediction * r, 0)
    the value that a decision passes up: its old policy's, moved `midpoint` towards the next's

A (keep, add) pair follows for each average: sum = keep * sum + add * realization plan. If
`chained`, only the last takes the plan, and each of the others takes the one after it.
"""

from typing import Any

from open_spiel_hs.compiled.float16 import DITHER_STEP, DITHERS
from open_spiel_hs.compiled.jit import helper
from open_spiel_hs.compiled.pointers import Doubles, advance
from open_spiel_hs.compiled.vectors import (
    Vector,
    drop_tiny,
    fill,
    lanes_of,
    read,
    store,
    where_positive,
)

BEFORE_POSITIVE, BEFORE_NEGATIVE, AFTER_POSITIVE, AFTER_NEGATIVE, PREDICTION = range(5)
MIDPOINT, CHAINED = 5, 6
RULE_COLUMNS = 7

# An engine's clock: iterations done, iterations done before the table's first row and after its
# last, whether regrets were edited from outside, and whether a best response is to be abandoned.
DONE, TABLE_START, TABLE_END, EDITED, ABANDONED = range(5)

Coefficients = tuple[Vector, Vector, Vector, Vector, Vector]


@helper
def step_row(a: Any, done: int) -> Doubles:
    """The row for the iteration that follows `done` iterations."""
    return advance(a.steps, (done - a.clock[TABLE_START]) * (RULE_COLUMNS + 2 * a.num_averages))


@helper
def coefficients(like: Vector, step: Doubles) -> Coefficients:
    return (
        fill(like, step[BEFORE_POSITIVE]),
        fill(like, step[BEFORE_NEGATIVE]),
        fill(like, step[AFTER_POSITIVE]),
        fill(like, step[AFTER_NEGATIVE]),
        fill(like, step[PREDICTION]),
    )


@helper
def update_regret(regret: Vector, instant: Vector, rule: Coefficients) -> tuple[Vector, Vector]:
    """Returns the new regret, and what the next policy follows the positive part of."""
    before_positive, before_negative, after_positive, after_negative, prediction = rule
    regret = regret * where_positive(regret, before_positive, before_negative) + instant
    regret = drop_tiny(regret * where_positive(regret, after_positive, after_negative))
    return regret, regret + instant * prediction


@helper
def _blend(like: Vector, sums: Any, source: Any, pair: Doubles, count: int, dither: int) -> None:
    keep, add, lanes = fill(like, pair[0]), fill(like, pair[1]), lanes_of(like)
    for vector in range(count // lanes):
        i = vector * lanes
        store(sums, i, drop_tiny(read(like, sums, i) * keep + read(like, source, i) * add), dither)


@helper
def accumulate(like: Vector, a: Any, step: Doubles, plan: Any, start: int, count: int) -> None:
    """Adds `plan[:count]` to each average's entries from `start` on."""
    dither = a.clock[DONE] * DITHER_STEP % DITHERS
    for k in range(a.num_averages - 1, -1, -1):
        pair, sums = advance(step, RULE_COLUMNS + 2 * k), advance(a.averages, k * a.size + start)
        if step[CHAINED] and k < a.num_averages - 1:
            _blend(like, sums, advance(sums, a.size), pair, count, dither)
        elif pair[0] != 1.0 or pair[1] != 0.0:
            _blend(like, sums, plan, pair, count, dither)


@helper
def finish_step(a: Any, step: Doubles) -> None:
    weight = 1.0
    for k in range(a.num_averages - 1, -1, -1):
        keep, add = step[RULE_COLUMNS + 2 * k], step[RULE_COLUMNS + 2 * k + 1]
        a.totals[k] = a.totals[k] * keep + add * weight
        if step[CHAINED]:
            weight = a.totals[k]
    a.clock[DONE] += 1
