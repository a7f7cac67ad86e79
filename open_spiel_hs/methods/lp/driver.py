"""An exact equilibrium by the linear program, in short steps that the caller can stop between.

A game whose whole program would take long is solved on a *support*: each player has a program over
the actions that the iterations play. Its multipliers are an opponent who holds it to its value, and
the best replies to that one widen the support, until nothing is gained.
"""

import contextlib
import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from open_spiel_hs.base import machine
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import Engine, GameTree
from open_spiel_hs.errors import GameError
from open_spiel_hs.methods.lp import backends, off_path
from open_spiel_hs.methods.lp.child_process import Child
from open_spiel_hs.methods.lp.formulation import LinearProgram
from open_spiel_hs.methods.lp.game_matrices import GameMatrices

# In seconds by `LinearProgram.cost`: what is solved in this process, and what is solved whole. A child
# adds some 50 ms, so it pays only for a program that takes a few times that.
BRIEF, _LONG = 0.15, 10.0
_LEAST_PROBABILITY = 1e-4  # For an action to be in the first support.
_MOST_WIDENINGS = 6


class Guide(NamedTuple):
    """What iterations that run beside the program tell it."""

    average: Callable[[], Floats]
    brief: float  # In place of BRIEF.
    wants: Callable[
        [float, bool], bool
    ]  # Whether to start one of this cost now, on a support or not.


class Step(NamedTuple):
    weights: Floats | None = None  # A policy to measure.
    children: int = 0  # How many processes are at work.
    cost: float = 0.0  # Of the longest program among them.


Solution = tuple[Floats, Floats] | None


def applies(tree: GameTree) -> bool:
    return tree.walked and tree.num_players == 2 and tree.constant_sum


def check_applies(tree: GameTree) -> None:
    tree.tabulated(
        "lp needs a walked game, and this one is on the public tree. Use auto, or on a small game "
        "pass walk_game(game, tabular=True)."
    )
    if not applies(tree):
        raise GameError("lp solves two-player constant-sum games only. For this one use auto.")


def warm_up() -> None:
    """Loads the libraries, so that a time limit is not spent on that."""
    import piqp  # noqa: F401
    import scipy.sparse  # noqa: F401


def steps(engine: Engine, guide: Guide | None = None) -> Generator[Step, None, None]:
    """Without a guide, it solves the whole program. Closing it kills the children."""
    form = GameMatrices(engine.tree.tabulated(""))
    yield Step()
    whole = LinearProgram(form)
    yield Step()
    cost = whole.cost(machine.available_memory() / 2)
    if guide and cost > _LONG:
        while not guide.wants(0.0, True):
            yield Step()
        yield from _on_supports(form, engine, guide.average())
    if cost < math.inf:
        while guide and not guide.wants(cost, False):
            yield Step()
        (solution,) = yield from _solve([whole], cost, guide.brief if guide else BRIEF)
        if solution:
            yield from _finish(form, engine, solution[0] + solution[1])


def _solve(
    programs: Sequence[LinearProgram], cost: float, brief: float = 0
) -> Generator[Step, None, list[Solution]]:
    results: list[Any] = [None] * len(programs)
    with contextlib.suppress(OSError, MemoryError, RuntimeError), contextlib.ExitStack() as stack:
        if cost <= brief:
            results = [backends.solve(*program.problem()) for program in programs]
        else:
            children = [
                stack.enter_context(contextlib.closing(Child(p.problem()))) for p in programs
            ]
            while count := sum(child.running() for child in children):
                yield Step(None, count, cost)
            results = [child.result() for child in children]
    return [
        program.plans(*result) if result and np.isfinite(np.concatenate(result)).all() else None
        for program, result in zip(programs, results, strict=True)
    ]


def _on_supports(
    form: GameMatrices, engine: Engine, average: Floats
) -> Generator[Step, None, None]:
    policy = form.plan(average)[0]
    support = policy > np.minimum(_LEAST_PROBABILITY, 0.5 / form.sums(policy * 0 + 1))
    plans, players = np.zeros((2, len(policy))), [0, 1]
    for _ in range(1 + _MOST_WIDENINGS):
        programs, cost = [], 0.0
        for player in players:
            programs.append(LinearProgram(form, player, support))
            yield Step()
            cost = max(cost, programs[-1].cost(machine.available_memory() / 4))
            yield Step()
        if cost == math.inf:
            return
        solutions = yield from _solve(programs, cost)
        for player, solution in zip(list(players), solutions, strict=True):
            if solution is None:
                return
            plans[player], other = solution
            best = off_path.best_actions(form, engine, other + 1e-30 * policy, player)
            added = best & ~support & (form.met(player, other) > 1e-14 * form.scale)
            support |= added
            if not added.any():
                players.remove(player)
        yield from _finish(form, engine, plans.sum(axis=0))
        if not players:
            return


def _finish(form: GameMatrices, engine: Engine, plans: Floats) -> Generator[Step, None, None]:
    for policy in off_path.mended(form, engine, plans):  # noqa: B007
        yield Step()
    if not form.tree.perfect_recall:
        policy = form.tree.pooled(form.plan(policy)[1] + 1e-100 * policy)
    yield Step(policy)
