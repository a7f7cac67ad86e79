"""Races two regret minimisers and the LP, and keeps the best policy that was measured.

docs/solve.md explains the method. The lanes' decisions come from measured exploitability, so they
are repeatable and resume exactly. Only an LP in a child process depends on the clock.
"""

import math
import time
from typing import NamedTuple

from open_spiel_hs.base.arrays import Weights
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.compiled.engine import EngineSpec, Evaluation, GameTree
from open_spiel_hs.methods import off_path, rounding
from open_spiel_hs.methods.algorithms import AUTO, LP
from open_spiel_hs.methods.lp import driver
from open_spiel_hs.methods.runs import Run
from open_spiel_hs.solvers import checkpoints
from open_spiel_hs.solvers.auto import lanes
from open_spiel_hs.solvers.auto.lanes import ANYTIME, PREDICTIVE, Lane
from open_spiel_hs.solvers.auto.lp_schedule import LpSchedule
from open_spiel_hs.solvers.run_loop import Goal, Method
from open_spiel_hs.tabular.plans import Plans

# In units of `GameTree.work`, which are about nanoseconds: how long a limit or a callback waits.
_WORK_PER_SLICE = 20_000_000
# A run has stalled if its best exploitability is still this share of what it was some doublings of
# the iterations before. With only a target it then gives up, sooner if it stores fewer bits.
_STALLED_SHARE = 0.8
_DOUBLINGS_TO_GIVE_UP = {64: 5, 32: 3, 16: 2}
_FIRST_TELLING_ITERATION = 50  # Exploitability before this says little of the trend.
# Where memory is the limit, the second lane joins at this iteration, and only if a vector has fewer
# entries than this. A copy of the best policy is kept from the start under the third.
_SECOND_LANE_ITERATION, _SECOND_LANE_SIZE, _COPY_SIZE = 1000, 2**22, 2**17


class Point(NamedTuple):
    """The best exploitability that had been measured by some time."""

    iteration: int
    seconds: float
    exploitability: float


class Best(NamedTuple):
    weights: Weights
    evaluation: Evaluation
    rule: str
    source: str
    at_floor: bool  # Whether only rounding error is left.


class Race(Method):
    """The method of `solve`. With no lanes, it is the whole LP alone."""

    def __init__(self, tree: GameTree, goal: Goal, entered: dict[str, Lane]) -> None:
        self.goal, self.lanes = goal if entered else goal._replace(iterations=None), entered
        self.engine = entered[ANYTIME].run.engine if entered else tree.new_engine(EngineSpec(1))
        self.engine.warm_up()
        uniform = self.engine.uniform()
        self.keep(uniform, self.engine.evaluate(uniform), ANYTIME if entered else LP, "uniform")
        self.history: list[Point] = []
        self.lp_seconds = 0.0
        self._lp = LpSchedule(self.engine, goal, (lambda: self.best.weights) if entered else None)

    @classmethod
    def start(cls, tree: GameTree, goal: Goal, precision: int | None = None) -> "Race":
        names = (ANYTIME,) if tree.memory_bound else (ANYTIME, PREDICTIVE)
        recipes = {name: lanes.recipe(name, tree.memory_bound, precision) for name in names}
        return cls(tree, goal, {name: Lane(Run(tree, recipe)) for name, recipe in recipes.items()})

    @classmethod
    def of_lp(cls, tree: GameTree, goal: Goal) -> "Race":
        driver.check_applies(tree)
        return cls(tree, goal, {})

    @property
    def iteration(self) -> int:
        return max((lane.run.iteration for lane in self.lanes.values()), default=0)

    @property
    def keeps_copy(self) -> bool:
        """If not, the best policy is the one lane's latest average, which is not copied."""
        return not self.tree.memory_bound or len(self.lanes) > 1 or self.tree.size < _COPY_SIZE

    def keep(self, weights: Weights, evaluation: Evaluation, rule: str, source: str) -> None:
        """Makes a measured policy the best."""
        self.exploitability = evaluation.exploitability
        self.floor = rounding.LP_FLOOR if source == "exact" else rounding.ITERATIONS_FLOOR
        at_floor = rounding.is_rounding(self.tree, weights, self.exploitability, self.floor)
        self.best = Best(weights, evaluation, rule, source, at_floor)

    def offer(self, weights: Weights, rule: str, source: str) -> float:
        """Measures a policy, and keeps it if it is the best. Returns its exploitability."""
        evaluation = self.engine.evaluate(weights)
        if not self.keeps_copy:
            self.keep(weights, evaluation, rule, source)
        elif evaluation.nash_conv < self.best.evaluation.nash_conv:
            self.keep(weights.copy(), evaluation, rule, source)
        return evaluation.exploitability

    def measure(self, name: str) -> float:
        """Offers a lane's policies. Returns the least of their exploitabilities."""
        run = self.lanes[name].run
        found = self.offer(run.average(), name, run.recipe.averaging.removesuffix("2"))
        if self.keeps_copy:
            found = min(found, self.offer(run.engine.current, name, "current"))
        return found

    def advance(self) -> None:
        began, before = time.perf_counter(), self.best
        if self.best.at_floor and self.lanes:
            self._lp.close()
        if self._lp.has_turn(self.iteration, self._iterations_left, self.seconds):
            if (weights := self._lp.advance()) is not None:
                self.offer(weights, LP, "exact")
            self.lp_seconds += time.perf_counter() - began
        if self.best is not before:
            self._tick(began, record=True)
        elif self.lanes and not self._lp.lanes_wait():
            self._tick(began, record=self._advance_lane())
        else:
            time.sleep(0.002 if self._lp.children else 0)
            self._tick(began, record=False)

    def reason_to_give_up(self) -> str:
        if not self.lanes:
            if not self._lp.finished:
                return ""
            return "rounding" if self.best.at_floor else "stall"
        if self.goal.iterations is not None:
            return ""
        if self.best.at_floor and (self.goal.target is None or self._stalled(2)):
            return "rounding"
        patience = _DOUBLINGS_TO_GIVE_UP[self.engine.needs.precision or 64]
        return "stall" if self.goal.time_limit is None and self._stalled(patience) else ""

    def result(self, hurried: bool) -> Weights:
        began = time.perf_counter()
        for name, lane in self.lanes.items():
            if lane.run.iteration > (lane.results[-1][0] if lane.results else 0):
                self.measure(name)
        if self.tree.walked and self.best.source != "exact" and not hurried:
            self._mend_off_path()
        self._tick(began, record=True)
        return self.best.weights

    def save(self, unfinished: Goal | None, path: PathLike) -> None:
        extra = {
            "goal": unfinished,
            "lanes": {name: lane.results for name, lane in self.lanes.items()},
            "best": [self.best.rule, self.best.source],
            "history": self.history,
            "seconds": [self.seconds, self.lp_seconds],
        }
        runs = {name: lane.run for name, lane in self.lanes.items()}
        vectors = {"best": self.best.weights} if self.keeps_copy else {}
        checkpoints.save(path, AUTO, runs, extra, vectors)

    def close(self) -> None:
        self._lp.close()

    def _mend_off_path(self) -> None:
        """Does for the lanes' policy what the LP does for its own, at no cost but rounding."""
        tree = self.tree.tabulated()
        plans = Plans(tree)
        # Even normalising the weights may change the last digits, so that much is allowed for.
        last_digits = rounding.ITERATIONS_FLOOR * tree.stakes(self.best.weights)
        *_, policy = off_path.mended(plans, self.engine, self.best.weights, last_digits)
        if not tree.perfect_recall:
            policy = tree.pooled(plans.plan(policy)[1] + 1e-100 * policy)
        evaluation = self.engine.evaluate(policy)
        allowed = last_digits if self.best.at_floor else self.exploitability + last_digits
        if self.goal.target is not None and self.exploitability <= self.goal.target:
            allowed = min(allowed, self.goal.target)
        if evaluation.exploitability <= max(allowed, self.exploitability):
            self.keep(policy, evaluation, self.best.rule, self.best.source)

    def _stalled(self, doublings: int) -> bool:
        """Whether the last so many doublings of the iterations gained little."""
        if self._lp.children and not self.best.at_floor:
            return False
        then = self.iteration / 2**doublings
        earlier = [p for p in self.history if _FIRST_TELLING_ITERATION <= p.iteration <= then]
        return bool(earlier) and self.exploitability >= _STALLED_SHARE * earlier[-1].exploitability

    def _tick(self, began: float, record: bool) -> None:
        self.seconds += time.perf_counter() - began
        if record:
            if self.history and self.history[-1].iteration == self.iteration:
                self.history.pop()
            self.history.append(Point(self.iteration, self.seconds, self.exploitability))

    def _advance_lane(self) -> bool:
        """Returns whether it came to a measurement."""
        has_room = len(self.lanes) == 1 and self.tree.size < _SECOND_LANE_SIZE
        if has_room and self.iteration >= _SECOND_LANE_ITERATION:
            self._add_second_lane()
        name = lanes.next_lane(self.lanes)
        lane = self.lanes[name]
        check = lane.next_check(self.goal.target or 0.0)
        check = max(min(check, self.goal.iterations or check), lane.run.iteration + 1)
        lane.run.engine.threads_lent = self.engine.threads_lent = self._lp.children
        lane.run.advance(min(check - lane.run.iteration, 1 + _WORK_PER_SLICE // self.tree.work))
        if lane.run.iteration == check:
            lane.record(self.measure(name))
        return lane.run.iteration == check

    def _add_second_lane(self) -> None:
        if not self.keeps_copy:  # The average has moved on since it was measured.
            self.measure(ANYTIME)
            self.best = self.best._replace(weights=self.best.weights.copy())
        recipe = lanes.recipe(PREDICTIVE, True, self.engine.needs.precision)
        self.lanes[PREDICTIVE] = Lane(Run(self.tree, recipe))

    def _iterations_left(self) -> float:
        """To the target, or to rounding error, for the lane that looks nearest."""
        measured = [lane for lane in self.lanes.values() if lane.results]
        if not measured:
            return math.inf
        start = self.history[0].exploitability if self.history else self.exploitability
        target = max(self.goal.target or 0.0, rounding.ITERATIONS_FLOOR * start)
        return min(lane.iterations_left(target) for lane in measured)
