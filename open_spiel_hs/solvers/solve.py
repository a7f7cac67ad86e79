"""`solve`: one call, with no rule, schedule or horizon to choose."""

import dataclasses
import math
import time
from collections.abc import Callable

from open_spiel.python import policy as policy_lib

from open_spiel_hs.base import checks, paths
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.methods import runs
from open_spiel_hs.policies import tabular
from open_spiel_hs.solvers.race import WINDOW_MEMORY, Point, Race

CHECKPOINT_SECONDS = 60.0
_PATIENCE = 5  # Stages without progress, after which a run with only a target gives up.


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
      rule: Which rule found it: "hs-dcfr" or "hs-pcfr+".
      averaging: "fitted", a fixed average ("hs30", "hs15", "taper"), "current" or "uniform".
      stopped_by: "iterations", "target", "time_limit", "rounding", "stall" or "callback".
      seconds: The time spent solving, which leaves out the tree walk and compilation.
      fit_seconds: The part of that spent fitting.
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
    window_memory: float = WINDOW_MEMORY,
    checkpoint: paths.PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    callback: Callable[[int, float], bool | None] | None = None,
) -> SolveResult:
    """Solves a game with two rules side by side and fitted averaging. See docs/solve.md.

    It stops at the first limit that it meets. With none given, `iterations` is 1,000.

    Args:
      game: A sequential game, a name for `load_game`, or the result of `walk_game`.
      iterations: The most iterations for each rule.
      target: An exploitability that is good enough.
      time_limit: Seconds of solving, after the tree walk.
      window_memory: Bytes for the averaging windows, whose number shrinks to fit.
      checkpoint: A file to resume from if it exists, and to save to.
      checkpoint_every: Seconds between saves. It is also saved at the end.
      callback: Called often with the iteration and the best exploitability. It stops the run by
        returning True.
    """
    if iterations is None and target is None and time_limit is None:
        iterations = 1000
    if iterations is not None:
        iterations = checks.whole_number("iterations", iterations)
    if target is not None:
        target = checks.positive_number("target", target, or_zero=True)
    limit = math.inf if time_limit is None else checks.positive_number("time_limit", time_limit)
    checks.positive_number("window_memory", window_memory, or_zero=True)
    checks.positive_number("checkpoint_every", checkpoint_every, or_zero=True)
    if checkpoint is not None:
        paths.check_writable(checkpoint)
    tree = walk_game(game)
    runs.note_guarantees(tree)
    if checkpoint is not None and paths.as_path(checkpoint).exists():
        race = Race.load(checkpoint, tree, iterations)
    else:
        race = Race.start(tree, iterations, window_memory)

    saved_at = time.perf_counter()
    deadline = saved_at + limit - race.seconds

    def late() -> bool:
        return time.perf_counter() >= deadline

    while not (reason := _reason_to_stop(race, target, deadline)):
        race.advance(late)
        if callback and callback(race.iteration, race.exploitability):
            reason = _reason_to_stop(race, target, deadline) or "callback"
            break
        if checkpoint is not None and time.perf_counter() - saved_at >= checkpoint_every:
            race.save(checkpoint)
            saved_at = time.perf_counter()
    if checkpoint is not None:
        race.save(checkpoint)  # Before wrapping up, which an unbroken run would not do here.
    if reason in ("time_limit", "callback"):
        race.wrap_up(late if reason == "time_limit" else lambda: True)

    evaluation = race.best.evaluation
    return SolveResult(
        policy=tabular.make_policy(tree, race.best.weights),
        exploitability=evaluation.exploitability,
        nash_conv=evaluation.nash_conv,
        expected_returns=evaluation.expected_returns,
        iterations=race.iteration,
        converged=evaluation.exploitability <= (race.floor if target is None else target),
        rule=race.best_rule,
        averaging=race.best.source,
        stopped_by=reason,
        seconds=race.seconds,
        fit_seconds=race.fit_seconds,
        history=tuple(race.history),
    )


def _reason_to_stop(race: Race, target: float | None, deadline: float) -> str:
    if target is not None and race.exploitability <= target:
        return "target"
    if not race.running():
        return "iterations"
    if time.perf_counter() + race.last_fit_seconds >= deadline:  # Leave time for a last fit.
        return "time_limit"
    if race.iterations is None:
        if race.exploitability <= race.floor and (target is None or race.stalled(stages=2)):
            return "rounding"
        if deadline == math.inf and race.stalled(_PATIENCE):
            return "stall"
    return ""
