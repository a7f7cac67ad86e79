"""The runs that `solve` races, and when each is measured."""

import dataclasses
import math

import numpy as np

from open_spiel_hs.methods import algorithms
from open_spiel_hs.methods.runs import Recipe, Run
from open_spiel_hs.schedules import Schedule

ANYTIME, PREDICTIVE = "anytime", "anytime-p"
# These were set by benchmarks/auto.py.
# Under this `GameTree.work` a measurement takes about a millisecond, so it may be frequent.
_SMALL_WORK = 1_000_000
_LEAD = 4, 10  # How many times the other's iterations the better lane gets: at least, and at most.
# The predictive rule often starts to converge linearly, so while it is within this factor of the
# other, it is the better bet.
_FAVOUR = 1.7


def recipe(name: str, memory_bound: bool, precision: int | None) -> Recipe:
    """Where memory is the limit, the first lane does without the taper's second vector."""
    if name == ANYTIME and memory_bound:
        return algorithms.make_recipe(name, 1000, Schedule(1.5, 0, 3.5), "power", None, precision)
    return algorithms.make_recipe(name, 1000, precision=precision)


@dataclasses.dataclass
class Lane:
    run: Run
    results: list[tuple[int, float]] = dataclasses.field(default_factory=list)  # The best so far.

    def record(self, exploitability: float) -> None:
        lowest = min(exploitability, self.results[-1][1] if self.results else math.inf)
        self.results.append((self.run.iteration, lowest))

    def at(self, iteration: float) -> float:
        """Its exploitability then, between the measurements on logarithmic axes."""
        if not self.results:
            return math.inf
        logs = np.log(np.maximum(self.results, 1e-300))
        return math.exp(np.interp(math.log(max(iteration, 1)), *logs.T))

    def next_check(self, target: float) -> int:
        """Where it would meet the target if it fell as 1/t^2, within bounds."""
        if not self.results:
            return self.run.iteration // 10 * 10 + 10
        done, exploitability = self.results[-1]
        often = not self.run.tree.memory_bound or self.run.tree.work < _SMALL_WORK
        latest = done + max(10, done // 4 if often else done * 3 // 4)
        hoped = done * math.sqrt(exploitability / target) if target else math.inf
        return int(min(latest, max(hoped, done + max(4, done // 20))))

    def iterations_left(self, target: float) -> float:
        """To the target, if it keeps the slope of the last doubling."""
        done, now = self.results[-1]
        slope = max(math.log2(max(self.at(done / 2) / max(now, 1e-300), 1)), 0.3)
        return done * (min(max(now / max(target, 1e-300), 1), 1e30) ** (1 / slope) - 1)


def next_lane(lanes: dict[str, Lane]) -> str:
    """The lanes are compared where both have been. The worse goes on only if it lags far."""
    for name, lane in lanes.items():
        if not lane.results or lane.run.iteration != lane.results[-1][0]:
            return name  # It is on its way to a measurement.
    common = min(lane.run.iteration for lane in lanes.values())
    scores = {n: lane.at(common) / (_FAVOUR if n == PREDICTIVE else 1) for n, lane in lanes.items()}
    names = sorted(lanes, key=scores.__getitem__)
    better, worse = lanes[names[0]], lanes[names[-1]]
    lead = np.clip(3 * scores[names[-1]] / scores[names[0]], *_LEAD)
    lagging = lead * worse.run.iteration < better.run.iteration
    return names[-1 if lagging else 0]
