"""Runs any algorithm by name to its limits, with a checkpoint: what the commands and workers do."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from open_spiel_hs.base import checks, storage
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.compiled.engine import EngineSpec, GameTree
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.methods import algorithms, runs
from open_spiel_hs.methods.algorithms import AUTO, LP
from open_spiel_hs.methods.runs import Recipe
from open_spiel_hs.policies import convert
from open_spiel_hs.solvers import checkpoints, classes
from open_spiel_hs.solvers.auto import lanes, race_files
from open_spiel_hs.solvers.auto.race import Goal, Race
from open_spiel_hs.solvers.autosave import Autosave
from open_spiel_hs.solvers.solve import checked_goal, run_race, start_race
from open_spiel_hs.solvers.solver import Solver

_WORK_PER_SLICE = 100_000_000

# Told the iteration, and the exploitability if that is known. It stops the run by returning True.
Report = Callable[[int, float | None], bool]


class Outcome(NamedTuple):
    summary: str
    policy: Callable[[], Any]
    exploitability: float
    expected_returns: Floats
    iterations: int


@dataclasses.dataclass(frozen=True)
class RunRequest:
    """It checks itself when it is made, so that a mistake shows before the tree walk."""

    goal: Goal
    algorithm: str | None = None
    schedule: str | None = None
    averaging: str | None = None
    alternating_updates: bool | None = None
    precision: int | None = None

    def __post_init__(self) -> None:
        checked_goal(*self.goal)
        self.needs()
        if self.name in (AUTO, LP) and self.choices:
            raise InputError(
                f"{self.name} makes its own choices. Drop --{next(iter(self.choices))}, or name "
                "another algorithm."
            )

    @property
    def choices(self) -> dict[str, Any]:
        names = ("schedule", "averaging", "alternating_updates")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def name(self) -> str:
        limited = self.goal.target is not None or self.goal.time_limit is not None
        name = self.algorithm or (AUTO if limited and not self.choices else "hs-dcfr")
        return plain if (plain := name.strip().lower()) in (AUTO, LP) else name

    def recipe(self) -> Recipe:
        options = self.schedule, self.averaging, self.alternating_updates, self.precision
        return algorithms.make_recipe(self.name, self.goal.iterations or 1000, *options)

    def needs(self) -> EngineSpec:
        """What its engine holds on the public tree."""
        recipe = (
            lanes.recipe(lanes.ANYTIME, False, self.precision)
            if self.name in (AUTO, LP)
            else self.recipe()
        )
        return recipe.needs()


def run(plan: RunRequest, tree: GameTree, autosave: Autosave, report: Report) -> Outcome:
    goal = checked_goal(*plan.goal)
    if plan.name == LP:
        if autosave.path is not None:
            raise InputError("lp has no run to resume. Drop --checkpoint, or use auto.")
        return _race(LP, Race.of_program(tree, goal), autosave, report)
    if plan.name == AUTO:
        return _race(AUTO, start_race(tree, goal, autosave, plan.precision), autosave, report)
    recipe = plan.recipe()
    if (path := autosave.earlier()) is None:
        solver = classes.make_solver(
            plan.name, tree, recipe.horizon, **plan.choices, precision=plan.precision
        )
    else:
        with checkpoints.open_checkpoint(path, tree) as saved:
            saved.check_locks(tree)
            solver = classes.restore(saved)
        _check_same(solver._run.recipe, recipe, path)
    return _iterate(
        plan.name, solver, plan.goal._replace(iterations=recipe.horizon), autosave, report
    )


def carry_on(tree: GameTree, goal: Goal, autosave: Autosave, report: Report) -> Outcome:
    """Runs the autosave's checkpoint on, by its own algorithm."""
    with checkpoints.open_checkpoint(autosave.path or "", tree) as saved:
        solver = race_files.restore(saved, goal) if saved.kind == AUTO else classes.restore(saved)
    if isinstance(solver, Race):
        return _race(AUTO, solver, autosave, report)
    recipe = solver._run.recipe
    endless = not recipe.needs_horizon and goal[1:] != (None, None)
    goal = goal._replace(iterations=goal.iterations or (2**61 if endless else recipe.horizon))
    _check_same(
        recipe, dataclasses.replace(recipe, horizon=goal.iterations or 1), saved.archive.path
    )
    return _iterate(saved.kind, solver, goal, autosave, report)


def unfinished_goal(saved: checkpoints.Checkpoint) -> Goal | None:
    """What the run was for, if it was stopped on the way."""
    with storage.interpreting(saved.archive.path):
        goal = (saved.archive.header["extra"] or {}).get("goal")
        return None if goal is None else checked_goal(*goal)


def as_saved(saved: checkpoints.Checkpoint) -> Outcome:
    tree, weights = saved.tree, saved.average()
    evaluation = tree.new_engine(EngineSpec()).evaluate(weights)
    with storage.interpreting(saved.archive.path):
        done = max(
            checks.whole_number("iteration", r["iteration"], 0)
            for r in saved.archive.header["runs"].values()
        )
    return Outcome(
        f"as saved, after {done:,} iterations",
        functools.partial(convert.make_policy, tree, weights),
        evaluation.exploitability,
        evaluation.expected_returns,
        done,
    )


def _bits(tree: GameTree, needs: EngineSpec) -> str:
    return "" if tree.walked else f", at a precision of {needs.precision} bits"


def _race(name: str, race: Race, autosave: Autosave, report: Report) -> Outcome:
    if race.goal[1:] == (None, None):
        runs.note_length(race.tree, race.goal.iterations or 0)
    result = run_race(race, autosave, report)
    if name == LP and result.averaging == "uniform" and result.stopped_by == "stall":
        raise InputError("The linear program failed, or is too large. Use --algorithm=auto.")
    missed = "" if result.converged or race.goal.target is None else ", short of the target"
    work = (
        "lp:"
        if name == LP
        else f"auto ({result.rule}, {result.averaging}): {result.iterations:,} iterations in"
    )
    bits = _bits(race.tree, race.engine.needs)
    summary = f"{work} {result.seconds:.2f} s{bits}, stopped by {result.stopped_by}{missed}"
    return Outcome(
        summary,
        lambda: result.policy,
        result.exploitability,
        result.expected_returns,
        result.iterations,
    )


def _iterate(name: str, solver: Solver, goal: Goal, autosave: Autosave, report: Report) -> Outcome:
    tree, total, target = solver._run.tree, goal.iterations or 0, goal.target
    if goal[1:] == (None, None):
        runs.note_length(tree, total)
    resumed = f", resumed from {solver.iteration:,}" if solver.iteration else ""
    solver._engine.warm_up()
    began, stopped = time.perf_counter(), False
    deadline = began + (goal.time_limit or math.inf)
    next_check = solver.iteration if target is not None else math.inf
    while solver.iteration < total and not stopped and time.perf_counter() < deadline:
        if target is not None and solver.iteration >= next_check:
            if solver.exploitability() <= target:
                break
            next_check = solver.iteration + 10 + solver.iteration // 20
        count = min(1 + _WORK_PER_SLICE // tree.work, 1000, total - solver.iteration)
        solver.run(int(min(count, next_check - solver.iteration)))
        stopped = report(solver.iteration, None)
        autosave.save_if_due(functools.partial(solver._save, {"goal": goal}))
    seconds = time.perf_counter() - began
    autosave.save(functools.partial(solver._save, {"goal": goal if stopped else None}))
    evaluation = solver._evaluate()
    bits = _bits(tree, solver._engine.needs)
    summary = f"{name}: {solver.iteration:,} iterations in {seconds:.2f} s{bits}{resumed}"
    return Outcome(
        summary,
        solver.average_policy,
        evaluation.exploitability,
        evaluation.expected_returns,
        solver.iteration,
    )


def _check_same(had: Recipe, wanted: Recipe, path: PathLike) -> None:
    saved, asked = had.describe(), wanted.describe()
    compared = ["rule", "schedule", "averaging", "alternating"]
    compared += ["horizon"] * wanted.needs_horizon + ["precision"] * bool(wanted.precision)
    for name in compared:
        if saved[name] != asked[name]:
            was = "" if name == "schedule" else f" ({saved[name]}, not {asked[name]})"
            raise FileError(
                f"{path} was saved with another {name}{was}. Repeat the command that made it, "
                "or use another --checkpoint."
            )
