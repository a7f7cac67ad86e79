"""Resumes a race from its checkpoint. docs/file-formats.md describes it."""

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import FileError
from open_spiel_hs.methods.algorithms import AUTO
from open_spiel_hs.methods.runs import Run
from open_spiel_hs.solvers import checkpoints
from open_spiel_hs.solvers.auto import lanes
from open_spiel_hs.solvers.auto.lanes import ANYTIME, PREDICTIVE, Lane
from open_spiel_hs.solvers.auto.race import Point, Race
from open_spiel_hs.solvers.run_loop import Goal

_VERSION_1_RUNS = {ANYTIME: "hs-dcfr", PREDICTIVE: "hs-pcfr+"}


def start_or_resume(
    tree: GameTree, goal: Goal, path: paths.PathLike | None, precision: int | None
) -> Race:
    if path is None:
        return Race.start(tree, goal, precision)
    with checkpoints.open_checkpoint(path, tree) as saved:
        if saved.kind != AUTO:
            raise FileError(f"{path} is one solver's checkpoint, not auto's. Use another path.")
        saved.check_locks(tree)
        race = restore(saved, goal)
    if precision not in (None, had := race.engine.needs.precision):
        raise FileError(f"{path} was run with precision={had}. Ask for that, or use another path.")
    return race


def restore(saved: checkpoints.Checkpoint, goal: Goal) -> Race:
    extra = saved.archive.header.get("extra")
    with storage.interpreting(saved.archive.path):
        rule, source = map(str, extra["best"])
        history = [Point(int(t), float(s), float(e)) for t, s, e in extra["history"]]
        seconds = [checks.positive_number("seconds", x, or_zero=True) for x in extra["seconds"]]
        names = []
        if saved.version > 1:
            names = [ANYTIME, PREDICTIVE] if PREDICTIVE in extra["lanes"] else [ANYTIME]
        results = {n: [(int(t), float(e)) for t, e in extra["lanes"][n]] for n in names}
    race = (
        Race(saved.tree, goal, {name: Lane(saved.run(name), results[name]) for name in names})
        if names
        else _from_version_1(saved, goal)
    )
    race.history, (race.seconds, race.lp_seconds) = history, seconds
    if not race.keeps_copy:
        race.measure(ANYTIME)
    if race.keeps_copy or saved.version == 1:
        saved.read_vector("best", weights := race.engine.uniform())
        evaluation = race.engine.evaluate(weights)
        if evaluation.nash_conv <= race.best.evaluation.nash_conv:
            race.keep(weights, evaluation, rule, source)
    return race


def _from_version_1(saved: checkpoints.Checkpoint, goal: Goal) -> Race:
    """Its runs kept windows for a fit. Each lane takes a run's regrets, and starts from its fit."""
    entered = {}
    for name, old_name in _VERSION_1_RUNS.items():
        old, run = (
            saved.run(old_name),
            Run(saved.tree, lanes.recipe(name, saved.tree.memory_bound, 64)),
        )
        run.engine.regret[:], run.engine.current[:] = old.engine.regret, old.engine.current
        run.engine.refresh()
        run.replan(iteration=old.iteration)
        run.engine.averages[0][:] = old.average()
        entered[name] = Lane(run)
    race = Race(saved.tree, goal, entered)
    for name, lane in entered.items():
        lane.record(race.measure(name))
        lane.run.engine.averages[0][:] = 0
    return race
