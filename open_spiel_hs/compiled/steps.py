"""The table of steps, through which rules and schedules reach the kernels as plain numbers.

Row i of the table describes one iteration. With r its instantaneous regret:

    R = R * (before_positive if R > 0 else before_negative) + r
    R = R * (after_positive if R > 0 else after_negative)
    next policy: proportional to max(R + prediction * r, 0)

A (keep, add) pair follows for each average: sum = keep * sum + add * realization plan.
"""

from typing import Any

from open_spiel_hs.compiled.jit import helper
from open_spiel_hs.compiled.pointers import Doubles, advance
from open_spiel_hs.compiled.quads import LANES, Quad, drop_tiny, load, splat, store, where_positive

BEFORE_POSITIVE, BEFORE_NEGATIVE, AFTER_POSITIVE, AFTER_NEGATIVE, PREDICTION = range(5)
RULE_COLUMNS = 5

# An engine's clock: iterations done, iterations done before the table's first row and after its
# last, and whether regrets were edited from outside.
DONE, TABLE_START, TABLE_END, EDITED = range(4)

Coefficients = tuple[Quad, Quad, Quad, Quad, Quad]


@helper
def step_row(a: Any, done: int) -> Doubles:
    """The row for the iteration that follows `done` iterations."""
    return advance(a.steps, (done - a.clock[TABLE_START]) * (RULE_COLUMNS + 2 * a.num_averages))


@helper
def coefficients(step: Doubles) -> Coefficients:
    return (
        splat(step[BEFORE_POSITIVE]),
        splat(step[BEFORE_NEGATIVE]),
        splat(step[AFTER_POSITIVE]),
        splat(step[AFTER_NEGATIVE]),
        splat(step[PREDICTION]),
    )


@helper
def update_regret(regret: Quad, instant: Quad, rule: Coefficients) -> tuple[Quad, Quad]:
    """Returns the new regret, and what the next policy follows the positive part of."""
    before_positive, before_negative, after_positive, after_negative, prediction = rule
    regret = regret * where_positive(regret, before_positive, before_negative) + instant
    regret = drop_tiny(regret * where_positive(regret, after_positive, after_negative))
    return regret, regret + instant * prediction


@helper
def accumulate(a: Any, step: Doubles, plan: Doubles, start: int, count: int) -> None:
    """Adds `plan[:count]` to each average's entries from `start` on."""
    for k in range(a.num_averages):
        keep, add = step[RULE_COLUMNS + 2 * k], step[RULE_COLUMNS + 2 * k + 1]
        if add == 0.0 and keep == 1.0:
            continue
        sums = advance(a.averages, k * a.size + start)
        for quad in range(count // LANES):
            i = quad * LANES
            store(sums, i, drop_tiny(load(sums, i) * keep + load(plan, i) * add))


@helper
def finish_step(a: Any, step: Doubles) -> None:
    for k in range(a.num_averages):
        a.totals[k] = a.totals[k] * step[RULE_COLUMNS + 2 * k] + step[RULE_COLUMNS + 2 * k + 1]
    a.clock[DONE] += 1
