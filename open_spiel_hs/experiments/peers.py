"""OpenSpiel's own solvers, for comparisons."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyspiel
from open_spiel.python.algorithms import cfr, discounted_cfr

from open_spiel_hs.compiled.engine import GameTree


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
        return "OpenSpiel's solvers walk every deal, which this game has too many of"
    seconds = tree.num_histories * (5e-6 if peer.compiled else 5e-5)
    if seconds > 2 * max(time_limit, 30):
        return f"its first iteration would take about {seconds:.0f} s; raise time_limit to try it"
    return ""
