"""Runs HS-DCFR and HS-PCFR+ side by side, in stages that double in length.

Each stage ends with a fit. If that gains enough, the next stage restarts from the fitted policy.
docs/solve.md explains why. All decisions come from measured exploitability at fixed iterations, so
without a time limit a race is repeatable, and resumes exactly.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.compiled.engine import GameTree, Needs
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.methods import algorithms, fitting
from open_spiel_hs.methods.runs import Run
from open_spiel_hs.solvers import checkpoints

RULES = ("hs-dcfr", "hs-pcfr+")
WINDOW_MEMORY = 2**30
_FIRST_STAGE = 100  # The least length of the first stage.
_FIRST_HORIZON = 1600  # At most. Stretched further, alpha stays too low for early fits to pay.
_CHECKS_PER_STAGE = 3
_RESTART_GAIN = 2  # How much better than the fixed averages a fit must be.
_CLEARLY_BEHIND = 4  # A factor in exploitability, at the end of two stages running.
_STALLED = 0.8  # The best exploitability, as a share of what it was a stage before.
_WORK_PER_SLICE = 30_000_000


class Point(NamedTuple):
    """The best exploitability that had been measured by some time."""

    iteration: int
    seconds: float
    exploitability: float


@dataclasses.dataclass
class Lane:
    run: Run
    results: list[float] = dataclasses.field(default_factory=list)  # One for each ended stage.
    dropped: bool = False

    @property
    def stage(self) -> tuple[int, int]:
        return self.run.recipe.stage or (0, self.run.recipe.horizon)

    @property
    def next_check(self) -> int:
        start, end = self.stage
        every = math.ceil((end - start) / _CHECKS_PER_STAGE)
        return min(end, start + ((self.run.iteration - start) // every + 1) * every)


class Race:
    """Call `advance` while any rule is `running`; to stop sooner, end with `wrap_up`."""

    def __init__(self, tree: GameTree, iterations: int | None, lanes: dict[str, Lane]) -> None:
        self.tree, self.iterations, self.lanes = tree, iterations, lanes
        engine = lanes[RULES[0]].run.engine
        engine.warm_up()
        fitting.warm_up()
        uniform = np.zeros(tree.size)
        self.best = fitting.Fit(uniform, engine.evaluate(uniform), "uniform")
        self.best_rule = RULES[0]
        # Below this, exploitability is rounding error.
        self.floor = 1e-15 * max(map(abs, self.best.evaluation.best_responses))
        self.history: list[Point] = []
        self.seconds = self.fit_seconds = self.last_fit_seconds = 0.0

    @classmethod
    def start(
        cls, tree: GameTree, iterations: int | None, window_memory: float = WINDOW_MEMORY
    ) -> "Race":
        windows = fitting.affordable_windows(tree, window_memory / len(RULES))
        tree.precision(Needs(len(RULES) * (2 + fitting.FIXED_AVERAGES + windows) + 3, precision=64))
        end = _stage_end(0, iterations)
        horizon = min(iterations or end, _FIRST_HORIZON)
        recipes = {
            rule: algorithms.make_recipe(rule, horizon, averaging="fitted") for rule in RULES
        }
        lanes = {
            rule: Lane(Run(tree, dataclasses.replace(recipe, windows=windows, stage=(0, end))))
            for rule, recipe in recipes.items()
        }
        return cls(tree, iterations, lanes)

    @property
    def exploitability(self) -> float:
        return self.best.evaluation.exploitability

    @property
    def iteration(self) -> int:
        return max(lane.run.iteration for lane in self.lanes.values())

    def running(self) -> list[str]:
        return [
            rule
            for rule, lane in self.lanes.items()
            if not lane.dropped and lane.run.iteration != self.iterations
        ]

    def stalled(self, stages: int) -> bool:
        """Whether the last so many stages, of whichever rule went furthest, gained little."""
        longest = max(len(lane.results) for lane in self.lanes.values())
        if longest <= stages:
            return False
        before = min(
            min(lane.results[: longest - stages], default=math.inf) for lane in self.lanes.values()
        )
        return (
            min(min(lane.results, default=math.inf) for lane in self.lanes.values())
            >= _STALLED * before
        )

    def advance(self, stop: Callable[[], bool] = lambda: False) -> None:
        """Does a short slice of work. `stop` is asked during a fit."""
        began = time.perf_counter()
        rule = min(self.running(), key=lambda rule: self.lanes[rule].next_check)
        lane = self.lanes[rule]
        run, check = lane.run, lane.next_check
        run.advance(min(check - run.iteration, 1 + _WORK_PER_SLICE // self.tree.work))
        if run.iteration == lane.stage[1]:
            self._end_stage(rule, stop)
        elif run.iteration == check:
            self._offer(rule, fitting.best_unfitted(run.engine))
        self._tick(began, record=run.iteration == check)

    def wrap_up(self, stop: Callable[[], bool]) -> None:
        """Gets what it can from the stages that are under way."""
        began = time.perf_counter()
        for rule in sorted(self.running(), key=lambda rule: rule != self.best_rule):
            if self.lanes[rule].run.iteration > self.lanes[rule].stage[0]:
                self._fit(rule, stop)
        self._tick(began, record=True)

    def _tick(self, began: float, record: bool) -> None:
        self.seconds += time.perf_counter() - began
        if record:
            if self.history and self.history[-1].iteration == self.iteration:
                self.history.pop()
            self.history.append(Point(self.iteration, self.seconds, self.exploitability))

    def _offer(self, rule: str, fit: fitting.Fit) -> None:
        if fit.evaluation.nash_conv < self.best.evaluation.nash_conv:
            self.best, self.best_rule = fit._replace(weights=fit.weights.copy()), rule

    def _fit(self, rule: str, stop: Callable[[], bool]) -> fitting.Fit:
        began, run = time.perf_counter(), self.lanes[rule].run
        if stop() or self.exploitability <= self.floor:
            fit = fitting.best_unfitted(run.engine)
        else:
            fit = fitting.fit(run.engine, run.iteration - self.lanes[rule].stage[0], stop)
        self._offer(rule, fit)
        self.last_fit_seconds = time.perf_counter() - began
        self.fit_seconds += self.last_fit_seconds
        return fit

    def _end_stage(self, rule: str, stop: Callable[[], bool]) -> None:
        lane = self.lanes[rule]
        fit = self._fit(rule, stop)
        lane.results.append(fit.evaluation.exploitability)
        if lane.run.iteration != self.iterations:
            # Until a fit pays well, the run keeps its horizon, and so the paper's iterates.
            pays = fit.gain >= _RESTART_GAIN
            if pays and self.tree.perfect_recall:
                lane.run.engine.restart_from(fit.weights)
            end = _stage_end(lane.run.iteration, self.iterations)
            lane.run.begin_stage(end, end if pays else max(end, lane.run.recipe.horizon))
        other = next(other for other in self.lanes.values() if other is not lane)
        if other.dropped:
            # A leader that stalls gives the other rule its chance back.
            other.dropped = self.exploitability <= self.floor or not self.stalled(stages=1)
        elif len(lane.results) == len(other.results) >= 2:
            for behind, ahead in ((lane, other), (other, lane)):
                last = zip(behind.results[-2:], ahead.results[-2:], strict=True)
                behind.dropped = all(ours > _CLEARLY_BEHIND * theirs for ours, theirs in last)

    def save(self, path: paths.PathLike) -> None:
        extra = {
            "iterations": self.iterations,
            "lanes": {rule: [lane.results, lane.dropped] for rule, lane in self.lanes.items()},
            "best": [self.best_rule, self.best.source],
            "history": self.history,
            "seconds": [self.seconds, self.fit_seconds],
        }
        runs = {rule: lane.run for rule, lane in self.lanes.items()}
        checkpoints.save(path, algorithms.AUTO, runs, extra, {"best": self.best.weights})

    @classmethod
    def load(cls, path: paths.PathLike, tree: GameTree, iterations: int | None) -> "Race":
        with checkpoints.open_checkpoint(path, tree) as saved:
            if saved.kind != algorithms.AUTO:
                raise FileError(f"{path} is one solver's checkpoint, not auto's. Use another path.")
            lanes = {rule: Lane(saved.run(rule)) for rule in RULES}
            race = cls(saved.tree, iterations, lanes)
            saved.read_vector("best", race.best.weights)
            with storage.interpreting(path):
                extra = saved.archive.header["extra"]
                if extra["iterations"] != iterations:
                    raise FileError(
                        f"{path} was run with iterations={extra['iterations']}, not {iterations}. "
                        "Ask for the same number, or use another path."
                    )
                for rule, lane in lanes.items():
                    results, dropped = extra["lanes"][rule]
                    lane.results, lane.dropped = list(map(float, results)), bool(dropped)
                    if not lane.stage[0] <= lane.run.iteration <= lane.stage[1]:
                        raise InputError("a run is outside its stage")
                race.best_rule, source = map(str, extra["best"])
                race.history = [Point(*point) for point in extra["history"]]
                race.seconds, race.fit_seconds = (
                    checks.positive_number("seconds", x, or_zero=True) for x in extra["seconds"]
                )
        weights = race.best.weights
        race.best = fitting.Fit(weights, lanes[RULES[0]].run.engine.evaluate(weights), source)
        return race


def _stage_end(done: int, iterations: int | None) -> int:
    if iterations is None:
        return max(2 * done, _FIRST_STAGE)
    end = iterations
    while end // 2 > done and end // 2 >= _FIRST_STAGE:
        end //= 2
    return end
