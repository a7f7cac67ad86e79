"""One algorithm on one game, as a job that any worker can run and a later run can reuse."""

import contextlib
import dataclasses
import json
import pickle
import time
from typing import NamedTuple

import numpy as np

from open_spiel_hs.base import versions
from open_spiel_hs.base.arrays import digest
from open_spiel_hs.compiled.engine import EngineSpec, GameTree
from open_spiel_hs.errors import InputError
from open_spiel_hs.experiments import peers
from open_spiel_hs.experiments.sources import Source
from open_spiel_hs.methods import algorithms, fitting, planners, runs
from open_spiel_hs.methods.lp import driver
from open_spiel_hs.methods.runs import Recipe, Run, guarantee_note
from open_spiel_hs.policies import convert
from open_spiel_hs.solvers.auto.race import Goal, Race

_MOST_POINTS = 10**6
_CODE = versions.code_digest(__name__)


class Measurement(NamedTuple):
    iteration: int
    exploitability: float
    solve_seconds: float  # So far, without evaluation.
    evaluation_seconds: float  # So far.


@dataclasses.dataclass(frozen=True)
class Curve:
    """How one algorithm converged on one game.

    Attributes:
      game: The game's label.
      algorithm: The algorithm's label.
      status: "done", "time limit", "skipped" or "failed".
      note: Why it was skipped or failed, or what is not guaranteed on this game.
      setup_seconds: Building the solver. The tree walk, which ours share, is not included.
      points: The measurements along the run.
    """

    game: str
    algorithm: str
    status: str
    note: str = ""
    setup_seconds: float = 0.0
    points: tuple[Measurement, ...] = ()


@dataclasses.dataclass(frozen=True)
class Job:
    source: Source
    label: str
    algorithm: Recipe | str  # Or `auto`, `lp` or the name of a peer.
    iterations: int
    time_limit: float = 60  # For peers.
    points: int = 60

    @property
    def portable(self) -> bool:
        """Whether another process can run it. A function from the user's script stays here."""
        try:
            return self.source.portable and b"__main__" not in pickle.dumps(self.algorithm)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False

    def key(self) -> str | None:
        """Equal for jobs with equal results; None if a user's function makes that unknowable."""
        what: object = self.algorithm
        if isinstance(self.algorithm, Recipe):
            steps = planners.planner_for(self.algorithm.schedule).identify(self.iterations)
            if steps is None:
                return None
            what = [self.algorithm.describe(), steps]
        elif self.algorithm in peers.PEERS:
            what = [self.algorithm, self.time_limit]
        text = json.dumps([_CODE, self.source.identity, what, self.iterations, self.points])
        return _CODE and digest(text.encode())[:32]

    def measured_iterations(self) -> list[int]:
        """Evenly spread on a linear axis, and on a logarithmic one."""
        n = self.iterations
        points = min(self.points, 2 * n + 2, _MOST_POINTS)
        half = points // 2
        spread = [n, *np.linspace(1, n, half), *np.geomspace(1, n, points - 1 - half)]
        return sorted({min(round(t), n) for t in spread})

    def failed(self, error: BaseException) -> Curve:
        return Curve(self.source.label, self.label, "failed", f"{type(error).__name__}: {error}")


def run_job(job: Job) -> Curve:
    tree = job.source.tree()
    runs.note_length(
        tree, job.iterations if job.algorithm not in (*peers.PEERS, algorithms.LP) else 0
    )
    tree.new_engine(EngineSpec(1)).warm_up()
    curve = Curve(job.source.label, job.label, "done", guarantee_note(tree))
    if isinstance(job.algorithm, Recipe):
        return _run_ours(job, job.algorithm, tree, curve)
    if job.algorithm in (algorithms.AUTO, algorithms.LP):
        return _run_auto(job, tree, curve)
    return _run_peer(job, peers.PEERS[job.algorithm], tree, curve)


def _run_ours(job: Job, recipe: Recipe, tree: GameTree, curve: Curve) -> Curve:
    if recipe.averaging == "fitted":
        fitting.warm_up()
    began = time.perf_counter()
    run = Run(tree, recipe)
    setup = time.perf_counter() - began
    points, solving, evaluating = [], 0.0, 0.0
    for iteration in job.measured_iterations():
        began = time.perf_counter()
        run.advance(iteration - run.iteration)
        solved = time.perf_counter()
        exploitability = run.evaluate().exploitability
        measuring = time.perf_counter() - solved
        solving += solved - began
        evaluating += measuring
        # Stopping here would have cost one fit, which is part of solving.
        fit = measuring if recipe.averaging == "fitted" else 0
        points.append(Measurement(iteration, exploitability, solving + fit, evaluating))
    return dataclasses.replace(curve, setup_seconds=setup, points=tuple(points))


def _run_auto(job: Job, tree: GameTree, curve: Curve) -> Curve:
    """Its measurements steer it, so they count as solving."""
    alone = job.algorithm == algorithms.LP
    if alone and not driver.applies(tree):
        note = "it is for walked two-player constant-sum games"
        return dataclasses.replace(curve, status="skipped", note=note)
    began = time.perf_counter()
    race = (Race.of_program if alone else Race.start)(tree, Goal(job.iterations))
    setup = time.perf_counter() - began
    with contextlib.closing(race):
        while race.running():
            race.advance()
    if alone and not race.history:
        race.wrap_up()
        if not race.at_floor:
            raise InputError("The linear program failed, or is too large.")
    points = [Measurement(p.iteration, p.exploitability, p.seconds, 0.0) for p in race.history]
    return dataclasses.replace(curve, setup_seconds=setup, points=tuple(points))


def _run_peer(job: Job, peer: peers.Peer, tree: GameTree, curve: Curve) -> Curve:
    if reason := peers.reason_to_skip(peer, tree, job.time_limit):
        return dataclasses.replace(curve, status="skipped", note=reason)
    engine = tree.new_engine(EngineSpec(1))
    began = time.perf_counter()
    solver = peer.make(tree.game)
    setup = time.perf_counter() - began
    points, solving, evaluating = [], 0.0, 0.0
    wanted = set(job.measured_iterations())
    for iteration in range(1, job.iterations + 1):
        began = time.perf_counter()
        solver.evaluate_and_update_policy()
        solved = time.perf_counter()
        solving += solved - began
        out_of_time = setup + solving >= job.time_limit
        if iteration in wanted or out_of_time:
            average = solver.tabular_average_policy() if peer.compiled else solver.average_policy()
            evaluation = engine.evaluate(convert.read_weights(tree, [average] * tree.num_players))
            evaluating += time.perf_counter() - solved
            points.append(Measurement(iteration, evaluation.exploitability, solving, evaluating))
        if out_of_time:
            break
    status = "done" if points[-1].iteration == job.iterations else "time limit"
    return dataclasses.replace(curve, status=status, setup_seconds=setup, points=tuple(points))
