"""OpenSpiel's own solvers, for comparisons."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pyspiel
from open_spiel.python.algorithms import cfr, discounted_cfr

from open_spiel_hs.base.arrays import Weights
from open_spiel_hs.compiled.engine import EngineSpec, GameTree
from open_spiel_hs.policies import convert
from open_spiel_hs.solvers.run_loop import Goal, Method
from open_spiel_hs.solvers.single_run import Measurement


class Peer(NamedTuple):
    description: str
    make: Callable[[pyspiel.Game], Any]
    compiled: bool


PEERS = {
    "openspiel-cfr": Peer("OpenSpiel's Python CFRSolver", cfr.CFRSolver, False),
    "openspiel-cfr+": Peer("OpenSpiel's Python CFRPlusSolver", cfr.CFRPlusSolver, False),
    "openspiel-dcfr": Peer("OpenSpiel's Python DCFRSolver", discounted_cfr.DCFRSolver, False),
    "openspiel-lcfr": Peer("OpenSpiel's Python LCFRSolver", discounted_cfr.LCFRSolver, False),
    "openspiel-cpp-cfr": Peer("OpenSpiel's C++ CFRSolver", pyspiel.CFRSolver, True),
    "openspiel-cpp-cfr+": Peer("OpenSpiel's C++ CFRPlusSolver", pyspiel.CFRPlusSolver, True),
}


def reason_to_skip(peer: Peer, tree: GameTree, time_limit: float) -> str:
    """A time limit cannot interrupt a constructor or an iteration, so hopeless ones never start."""
    if not tree.walked:
        return "OpenSpiel's solvers walk every history, which this game has too many of"
    seconds = tree.num_histories * (5e-6 if peer.compiled else 5e-5)
    if seconds > 2 * max(time_limit, 30):
        return f"its first iteration would take about {seconds:.0f} s; raise time_limit to try it"
    return ""


class PeerRun(Method):
    """One of OpenSpiel's solvers, measured by our engine. Its first iteration always runs."""

    def __init__(self, peer: Peer, tree: GameTree, goal: Goal, measure_at: Iterable[int]) -> None:
        self.engine, self.goal = tree.new_engine(EngineSpec(1)), goal
        self._peer, self._listed, self._iteration = peer, set(measure_at), 0
        self._solving = 0.0
        self.measurements: list[Measurement] = []
        began = time.perf_counter()
        self._solver = peer.make(tree.game)
        self.setup_seconds = time.perf_counter() - began
        self.advance()
        self.seconds = self.setup_seconds + self._solving + self.excused_seconds

    @property
    def iteration(self) -> int:
        return self._iteration

    def advance(self) -> None:
        began = time.perf_counter()
        self._solver.evaluate_and_update_policy()
        self._solving += time.perf_counter() - began
        self._iteration += 1
        if self._iteration in self._listed:
            self._measure()

    def result(self, hurried: bool) -> Weights:
        if self._iteration not in self._listed:
            self._measure()
        return self._weights

    def _measure(self) -> None:
        began, solver, tree = time.perf_counter(), self._solver, self.tree
        policy = solver.tabular_average_policy() if self._peer.compiled else solver.average_policy()
        self._weights = convert.read_weights(tree, [policy] * tree.num_players)
        self.exploitability = self.engine.evaluate(self._weights).exploitability
        self.excused_seconds += time.perf_counter() - began
        self.measurements.append(
            Measurement(self._iteration, self.exploitability, self._solving, self.excused_seconds)
        )
