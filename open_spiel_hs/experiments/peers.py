"""OpenSpiel's own solvers, for comparisons."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.algorithms import cfr, discounted_cfr

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.tabular.tree import TabularTree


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
    if not isinstance(tree, TabularTree):
        return "OpenSpiel's solvers walk every deal, which an endgame has too many of"
    seconds = tree.num_histories * (5e-6 if peer.compiled else 5e-5)
    if seconds > 2 * max(time_limit, 30):
        return f"its first iteration would take about {seconds:.0f} s; raise time_limit to try it"
    return ""


def average_weights(peer: Peer, solver: Any, tree: TabularTree) -> Floats:
    """The solver's average policy, for our engine to measure."""
    if peer.compiled:
        table = solver.tabular_average_policy().policy_table()
        rows = [dict(table[key]) for key in tree.keys]
    else:
        policy = solver.average_policy()
        rows = [policy.policy_for_key(key) for key in tree.keys]
    cells = zip(tree.cell_rows.tolist(), tree.rows.actions.tolist(), strict=True)
    weights = np.zeros(tree.size)
    tree.spread(np.array([rows[row][action] for row, action in cells]), weights)
    return weights
