"""`solve`: one call, with no rule, schedule or horizon to choose."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable

from open_spiel.python import policy as policy_lib

from open_spiel_hs.base import checks, paths
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import warn
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.methods import runs
from open_spiel_hs.policies import convert
from open_spiel_hs.solvers.auto import race_files
from open_spiel_hs.solvers.auto.race import Goal, Point, Race
from open_spiel_hs.solvers.autosave import CHECKPOINT_SECONDS, Autosave

# By precision: the doublings without progress after which a run with only a target gives up.
_PATIENCE = {64: 5, 32: 3, 16: 2}

Callback = Callable[[int, float], bool | None]


@dataclasses.dataclass(frozen=True)
class SolveResult:
    """The best policy that `solve` measured.

    Attributes:
      policy: An OpenSpiel policy.
      exploitability: Its NashConv per player; an upper bound under imperfect recall.
      nash_conv: Its NashConv.
      expected_returns: Each player's value under it.
      iterations: The most that either rule ran.
      converged: Whether the target was met or, without one, only rounding error is left.
      rule: Which rule found it: "anytime", "anytime-p" or "lp".
      averaging: "taper", "power", "current", "exact" (from the linear program) or "uniform".
      stopped_by: "iterations", "target", "time_limit", "rounding", "stall" or "callback".
      seconds: The time spent solving, which leaves out the tree walk and compilation.
      fit_seconds: The part of that spent on the linear program, in this process.
      history: The best exploitability along the way, as (iteration, seconds, exploitability).
    """

    policy: policy_lib.Policy = dataclasses.field(repr=False)
    exploitability: float
    nash_conv: float
    expected_returns: Floats
    iterations: int
    converged: bool
    rule: str
    averaging: str
    stopped_by: str
    seconds: float
    fit_seconds: float
    history: tuple[Point, ...] = dataclasses.field(repr=False)


def solve(
    game: GameLike,
    iterations: int | None = None,
    *,
    target: float | None = None,
    time_limit: float | None = None,
    window_memory: float = 2**30,
    checkpoint: paths.PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    callback: Callback | None = None,
    locks: convert.Locks | None = None,
    precision: int | None = None,
) -> SolveResult:
    """Solves a game by two rules and the linear program, side by side. See docs/solve.md.

    It stops at the first limit that it meets. With none given, `iterations` is 1,000.

    Args:
      game: A sequential game, a name for `load_game`, or the result of `walk_game`.
      iterations: The most iterations for each rule.
      target: An exploitability that is good enough.
      time_limit: Seconds of solving, after the tree walk.
      window_memory: A limit on averaging windows. There are none, so any limit is kept.
      checkpoint: A file to resume from if it exists, and to save to.
      checkpoint_every: Seconds between saves. It is also saved at the end.
      callback: Called often with the iteration and the best exploitability. It stops the run by
        returning True.
      locks: As for `HSDCFRSolver`.
      precision: Likewise.
    """
    goal = checked_goal(iterations, target, time_limit)
    checks.positive_number("window_memory", window_memory, or_zero=True)
    with Autosave(checkpoint, checkpoint_every) as autosave:
        tree = convert.with_locks(walk_game(game), locks)
        result = run_race(start_race(tree, goal, autosave, precision), autosave, callback)
    if autosave.failure:
        warn(f"The result is whole, but its checkpoint was not saved. {autosave.failure}")
    return result


def checked_goal(iterations: int | None, target: float | None, time_limit: float | None) -> Goal:
    if iterations is None and target is None and time_limit is None:
        iterations = 1000
    return Goal(
        None if iterations is None else checks.whole_number("iterations", iterations),
        None if target is None else checks.positive_number("target", target, or_zero=True),
        None if time_limit is None else checks.positive_number("time_limit", time_limit),
    )


def start_race(tree: GameTree, goal: Goal, autosave: Autosave, precision: int | None) -> Race:
    if (path := autosave.earlier()) is not None:
        return race_files.load(path, tree, goal, precision)
    return Race.start(tree, goal, precision)


def run_race(race: Race, autosave: Autosave, callback: Callback | None = None) -> SolveResult:
    runs.note_guarantees(race.tree)
    deadline = time.perf_counter() + (race.goal.time_limit or math.inf) - race.seconds
    try:
        while not (reason := _reason_to_stop(race, deadline)):
            race.advance()
            if callback and callback(race.iteration, race.exploitability):
                reason = _reason_to_stop(race, deadline) or "callback"
                break
            autosave.save_if_due(functools.partial(race_files.save, race, False))
    finally:
        race.close()
    # Before wrapping up, which an unbroken run would not do here.
    autosave.save(functools.partial(race_files.save, race, reason != "callback"))
    race.wrap_up()

    weights, evaluation, rule, source = race.best
    target = race.goal.target
    return SolveResult(
        policy=convert.make_policy(race.tree, weights),
        exploitability=evaluation.exploitability,
        nash_conv=evaluation.nash_conv,
        expected_returns=evaluation.expected_returns,
        iterations=race.iteration,
        converged=race.at_floor if target is None else evaluation.exploitability <= target,
        rule=rule,
        averaging=source,
        stopped_by=reason,
        seconds=race.seconds,
        fit_seconds=race.program_seconds,
        history=tuple(race.history),
    )


def _reason_to_stop(race: Race, deadline: float) -> str:
    iterations, target, _ = race.goal
    if target is not None and race.exploitability <= target:
        return "target"
    if not race.running():
        return "iterations" if race.lanes else "rounding" if race.at_floor else "stall"
    if time.perf_counter() >= deadline:
        return "time_limit"
    if iterations is None:
        if race.at_floor and (target is None or race.stalled(2)):
            return "rounding"
        if deadline == math.inf and race.stalled(_PATIENCE[race.engine.needs.precision or 64]):
            return "stall"
    return ""
