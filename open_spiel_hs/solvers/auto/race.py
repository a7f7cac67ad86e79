"""Races two runs and the linear program, and keeps the best policy that was measured.

docs/solve.md explains the method. The runs' decisions come from measured exploitability, so they
are repeatable and resume exactly. Only a program in a child process depends on the clock.
"""

import math
import time
from collections.abc import Generator
from typing import NamedTuple

from open_spiel_hs.base import machine
from open_spiel_hs.base.arrays import Weights
from open_spiel_hs.compiled.engine import Engine, EngineSpec, Evaluation, GameTree
from open_spiel_hs.methods.algorithms import LP
from open_spiel_hs.methods.lp import driver
from open_spiel_hs.methods.runs import Run
from open_spiel_hs.solvers.auto import lanes
from open_spiel_hs.solvers.auto.lanes import ANYTIME, PREDICTIVE, Lane

_WORK_PER_SLICE = 20_000_000
_LEAST_WORK = 12_000_000  # Of iterations, before any program: about what a small one takes.
_STALLED = 0.8  # The best exploitability, as a share of what it was some doublings before.
# Setting the program up costs some hundreds of iterations. It is done between these two, once the
# target looks far. A support is not read before the third.
_FIRST_LOOK, _LAST_LOOK, _SUPPORT = 60, 500, 800
# The public tree gets a second lane and a copy of the best only after so many iterations, if small.
_LATE, _SMALL = 1000, 2**22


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


class Goal(NamedTuple):
    iterations: int | None = None
    target: float | None = None
    time_limit: float | None = None


class Race:
    """Call `advance` while it is `running`; to stop sooner, `wrap_up`. Always end with `close`.

    With no lanes, it is the whole program alone.
    """

    def __init__(self, tree: GameTree, goal: Goal, entered: dict[str, Lane]) -> None:
        self.tree, self.goal, self.lanes = tree, goal, entered
        engine = entered[ANYTIME].run.engine if entered else tree.new_engine(EngineSpec(1))
        self.engine: Engine = engine
        engine.warm_up()
        uniform = engine.uniform()
        self.best = Best(uniform, engine.evaluate(uniform), ANYTIME if entered else LP, "uniform")
        self._scale = max(map(abs, self.best.evaluation.best_responses))
        self.history: list[Point] = []
        self.seconds = self.program_seconds = self._waited = 0.0
        self._step, self._held_back, self._program_began = driver.Step(), False, False
        self._program: Generator[driver.Step, None, None] | None = None
        self._repeatable = goal.target is None and goal.time_limit is None
        self._brief = driver.BRIEF * (2 if self._repeatable else 1)
        if driver.applies(tree):
            driver.warm_up()
            guide = driver.Guide(lambda: self.best.weights, self._brief, self._wants)
            self._program = driver.steps(engine, guide if entered else None)

    @classmethod
    def start(cls, tree: GameTree, goal: Goal, precision: int | None = None) -> "Race":
        names = (ANYTIME, PREDICTIVE) if tree.walked else (ANYTIME,)
        return cls(
            tree, goal, {n: Lane(Run(tree, lanes.recipe(n, tree.walked, precision))) for n in names}
        )

    @classmethod
    def of_program(cls, tree: GameTree, goal: Goal) -> "Race":
        driver.check_applies(tree)
        return cls(tree, goal, {})

    @property
    def exploitability(self) -> float:
        return self.best.evaluation.exploitability

    @property
    def iteration(self) -> int:
        return max((lane.run.iteration for lane in self.lanes.values()), default=0)

    @property
    def at_floor(self) -> bool:
        """Whether only rounding error is left, of which the program has more."""
        return self.exploitability <= self._scale * (1e-12 if self.best.rule == LP else 1e-15)

    @property
    def keeps_copy(self) -> bool:
        """If not, the best policy is the one lane's latest average, which is not copied."""
        return self.tree.walked or len(self.lanes) > 1 or self.tree.size < _SMALL // 32

    def running(self) -> bool:
        if not self.lanes:
            return self._program is not None
        return self.iteration < (self.goal.iterations or math.inf)

    def stalled(self, doublings: int) -> bool:
        """Whether the last so many doublings of the iterations gained little."""
        then = self.iteration / 2**doublings
        earlier = [p.exploitability for p in self.history if 50 <= p.iteration <= then]
        waiting = self._step.children and not self.at_floor
        return bool(earlier) and not waiting and self.exploitability >= _STALLED * earlier[-1]

    def advance(self) -> None:
        """Does a short slice of work."""
        began, before = time.perf_counter(), self.best
        measured = False
        if self._program_has_turn():
            self._advance_program()
            self.program_seconds += time.perf_counter() - began
        if self.best is before and self._resting():
            time.sleep(0.002 * bool(self._step.children))
        elif self.best is before:
            measured = self._advance_lane()
        self._tick(began, measured or self.best is not before)

    def wrap_up(self) -> None:
        """Measures the iterations that have not been."""
        began = time.perf_counter()
        for name, lane in self.lanes.items():
            if lane.run.iteration > (lane.results[-1][0] if lane.results else 0):
                self.measure(name)
        self._tick(began, True)

    def close(self) -> None:
        if self._program:
            self._program.close()
        self._program, self._step = None, driver.Step()

    def _tick(self, began: float, record: bool) -> None:
        elapsed = time.perf_counter() - began
        self.seconds += elapsed
        self._waited = self._waited + elapsed if self._step.children else 0.0
        if record:
            if self.history and self.history[-1].iteration == self.iteration:
                self.history.pop()
            self.history.append(Point(self.iteration, self.seconds, self.exploitability))

    def offer(self, weights: Weights, rule: str, source: str) -> float:
        evaluation = self.engine.evaluate(weights)
        if not self.keeps_copy:
            self.best = Best(weights, evaluation, rule, source)
        elif evaluation.nash_conv < self.best.evaluation.nash_conv:
            self.best = Best(weights.copy(), evaluation, rule, source)
        return evaluation.exploitability

    def measure(self, name: str) -> float:
        run = self.lanes[name].run
        found = self.offer(run.average(), name, run.recipe.averaging.removesuffix("2"))
        return (
            min(found, self.offer(run.engine.current, name, "current"))
            if self.keeps_copy
            else found
        )

    def _advance_lane(self) -> bool:
        """Returns whether it came to a measurement."""
        if len(self.lanes) == 1 and self.iteration >= _LATE and self.tree.size < _SMALL:
            self.best = self.best._replace(weights=self.best.weights.copy())
            recipe = lanes.recipe(PREDICTIVE, False, self.engine.needs.precision)
            self.lanes[PREDICTIVE] = Lane(Run(self.tree, recipe))
        name = lanes.next_lane(self.lanes)
        lane = self.lanes[name]
        check = lane.next_check(self.goal.target or 0.0)
        check = max(min(check, self.goal.iterations or check), lane.run.iteration + 1)
        lane.run.engine.threads_lent = self.engine.threads_lent = self._step.children
        lane.run.advance(min(check - lane.run.iteration, 1 + _WORK_PER_SLICE // self.tree.work))
        if lane.run.iteration == check:
            lane.record(self.measure(name))
        return lane.run.iteration == check

    def _iterations_left(self) -> float:
        target = max(self.goal.target or 0.0, 1e-15 * self._scale)
        return min(lane.iterations_left(target) for lane in self.lanes.values() if lane.results)

    def _program_has_turn(self) -> bool:
        if self._program is None or not self.lanes:
            return self._program is not None
        if self.at_floor:
            self.close()
            return False
        if not self._program_began and self.history:
            first = min(
                _LEAST_WORK // self.tree.work, 2 * _LAST_LOOK, (self.goal.iterations or 2**62) // 2
            )
            self._program_began = self.iteration >= max(first, _FIRST_LOOK) and (
                self.iteration >= _LAST_LOOK or self._iterations_left() > 2 * _LAST_LOOK
            )
        return self._program_began

    def _wants(self, cost: float, on_support: bool) -> bool:
        """A run with only a number of iterations is repeatable, so it starts no child."""
        if not on_support and cost <= self._brief:
            wanted = True
        elif self._repeatable:
            wanted = False
        elif on_support:
            wanted = self.iteration >= _SUPPORT and self._iterations_left() > self.iteration
        else:
            wanted = cost < 5 * ((self.goal.time_limit or math.inf) - self.seconds)
        self._held_back = not wanted
        return wanted

    def _resting(self) -> bool:
        """Whether the lanes wait: for the program's steps, or for a core while it is on time."""
        if not self.lanes:
            return True
        if self._step.children:
            return (
                self._step.children >= machine.num_threads() and self._waited < 4 * self._step.cost
            )
        return self._program is not None and self._program_began and not self._held_back

    def _advance_program(self) -> None:
        try:
            step = next(self._program or iter(()), None)
        except MemoryError:
            step = None
        if step is None:
            self.close()
            return
        self._step = step
        if step.weights is not None:
            self.offer(step.weights, LP, "exact")
