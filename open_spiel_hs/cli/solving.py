"""Runs one algorithm for `solve` and `holdem`: with progress, limits, signals and checkpoints."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from open_spiel_hs.base import checks, paths
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.cli import options
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.cli.progress import ProgressBar
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.methods import algorithms
from open_spiel_hs.methods.runs import Recipe
from open_spiel_hs.solvers.classes import Solver, load_solver, make_solver
from open_spiel_hs.solvers.solve import CHECKPOINT_SECONDS, solve

_WORK_PER_SLICE = 100_000_000


class Outcome(NamedTuple):
    summary: str
    policy: Callable[[], Any]
    exploitability: float
    expected_returns: Floats


def define(values: Flags) -> None:
    options.text(
        values,
        "algorithm",
        None,
        "A name from `list`, such as hs-dcfr:hs15, or auto. "
        "The default is hs-dcfr, or auto with --target or --time_limit.",
    )
    options.text(values, "schedule", None, "A name from `list`, or the weights that `train` wrote.")
    options.text(values, "averaging", None, "power, discount or fitted.")
    options.switch(values, "alternating_updates", None, "Whether players update in turn.")
    options.integer(
        values,
        "iterations",
        None,
        "The default is 1000, or no limit for auto with --target or --time_limit.",
    )
    options.number(values, "target", None, "Stop at this exploitability.")
    options.number(values, "time_limit", None, "Stop after this many seconds of solving.")
    options.text(
        values,
        "checkpoint",
        None,
        "A file to resume from if it exists, and to save to: "
        "periodically, on Ctrl-C or SIGTERM, and at the end.",
    )
    options.number(values, "checkpoint_every", CHECKPOINT_SECONDS, "Seconds between saves.")


class Session:
    """Checks its flags when it is made, so that a mistake shows before the tree walk."""

    def __init__(self, values: Flags) -> None:
        self._values = values
        self._signal = 0
        limited = values.target is not None or values.time_limit is not None
        self._choices = {
            name: values[name].value for name in ("schedule", "averaging", "alternating_updates")
        }
        chosen = [name for name, value in self._choices.items() if value is not None]
        self._name = values.algorithm or (algorithms.AUTO if limited and not chosen else "hs-dcfr")
        iterations = 1000 if values.iterations is None else values.iterations
        self._iterations = checks.whole_number("--iterations", iterations)
        self._recipe: Recipe | None = None
        if self._name.strip().lower() != algorithms.AUTO:
            self._recipe = algorithms.make_recipe(self._name, iterations, *self._choices.values())
        elif chosen:
            raise InputError(
                f"auto makes its own choices. Drop --{chosen[0]}, or name an algorithm."
            )
        for name in ("target", "time_limit", "checkpoint_every"):
            if values[name].value is not None:
                checks.positive_number(
                    f"--{name}", values[name].value, or_zero=name != "time_limit"
                )
        if values.checkpoint is not None:
            paths.check_writable(values.checkpoint)

    @property
    def exit_status(self) -> int:
        return self._signal and 128 + self._signal

    def run(self, tree: GameTree) -> Outcome:
        with self._stopping_on_signals(), ProgressBar("iterating") as bar:
            outcome = (
                self._run_one(tree, self._recipe, bar)
                if self._recipe
                else self._run_auto(tree, bar)
            )
        if self._signal:
            resume = "; the same command resumes" if self._values.checkpoint else ""
            outcome = outcome._replace(summary=f"{outcome.summary} (interrupted{resume})")
        return outcome

    @contextlib.contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        """The first signal asks the run to stop and save. A second Ctrl-C is immediate."""

        def handle(number: int, _: Any) -> None:
            if self._signal and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        main = threading.current_thread() is threading.main_thread()
        before = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _run_auto(self, tree: GameTree, bar: ProgressBar) -> Outcome:
        values = self._values

        def report(iteration: int, exploitability: float) -> bool:
            bar(iteration, values.iterations, f"exploitability {exploitability:.2e}")
            return bool(self._signal)

        result = solve(
            tree,
            values.iterations,
            target=values.target,
            time_limit=values.time_limit,
            checkpoint=values.checkpoint,
            checkpoint_every=values.checkpoint_every,
            callback=report,
        )
        missed = "" if result.converged or values.target is None else ", short of the target"
        summary = (
            f"auto ({result.rule}, {result.averaging}): {result.iterations:,} iterations in "
            f"{result.seconds:.2f} s, stopped by {result.stopped_by}{missed}"
        )
        return Outcome(
            summary, lambda: result.policy, result.exploitability, result.expected_returns
        )

    def _run_one(self, tree: GameTree, recipe: Recipe, bar: ProgressBar) -> Outcome:
        values, total = self._values, self._iterations
        solver = self._resume(tree, recipe) or make_solver(self._name, tree, total, **self._choices)
        resumed = f", resumed from {solver.iteration:,}" if solver.iteration else ""
        solver._engine.warm_up()
        began = saved_at = time.perf_counter()
        deadline = began + (values.time_limit or math.inf)
        next_check = solver.iteration if values.target is not None else math.inf
        while solver.iteration < total and not self._signal and time.perf_counter() < deadline:
            if solver.iteration >= next_check:
                if solver.exploitability() <= values.target:
                    break
                next_check = solver.iteration + 10 + solver.iteration // 20
            count = min(1 + _WORK_PER_SLICE // tree.work, 1000, total - solver.iteration)
            solver.run(int(min(count, next_check - solver.iteration)))
            bar(solver.iteration, total)
            if values.checkpoint and time.perf_counter() - saved_at >= values.checkpoint_every:
                solver.save(values.checkpoint)
                saved_at = time.perf_counter()
        seconds = time.perf_counter() - began
        if values.checkpoint:
            solver.save(values.checkpoint)
        summary = f"{self._name}: {solver.iteration:,} iterations in {seconds:.2f} s{resumed}"
        return Outcome(
            summary, solver.average_policy, solver.exploitability(), solver.expected_returns()
        )

    def _resume(self, tree: GameTree, recipe: Recipe) -> Solver | None:
        path = self._values.checkpoint
        if path is None or not paths.as_path(path).exists():
            return None
        solver = load_solver(path, tree)
        saved, asked = solver._run.recipe.describe(), recipe.describe()
        compared = ["rule", "schedule", "averaging", "alternating", "horizon"]
        if not recipe.needs_horizon:
            compared.pop()  # Such a run can be lengthened.
        for name in compared:
            if saved[name] != asked[name]:
                was = "" if name == "schedule" else f" ({saved[name]}, not {asked[name]})"
                raise FileError(
                    f"{path} was saved with another {name}{was}. Repeat the command that made it, "
                    "or use another --checkpoint."
                )
        return solver
