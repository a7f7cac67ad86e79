"""Keeps released names importable from the modules that first defined them."""

import sys
import types

from open_spiel_hs.games import loading, trees
from open_spiel_hs.policies import files, first_release_pickles, tabular
from open_spiel_hs.solvers import classes, solve
from open_spiel_hs.solvers.auto import method
from open_spiel_hs.tabular import walk

_SOLVERS = (
    "CFRPlusSolver CFRSolver DCFRSolver HSDCFRSolver HSPCFRPlusSolver LCFRSolver PCFRPlusSolver "
    "Solver load_solver make_solver"
)
# The released module: where its names are now, and which they are.
_MOVED = {
    "auto.solve": (solve, "SolveResult solve"),
    "games": (loading, "PAPER_GAMES load_game"),
    "holdem.policy": (first_release_pickles, "EndgamePolicy"),
    "holdem.tree": (first_release_pickles, "HoldemTree"),
    "policies": (tabular, "TreePolicy _Index"),  # Released pickles name these.
    "policy_files": (files, "load_policy save_policy"),
    "solvers": (classes, _SOLVERS),
    "solvers.race": (method, "Point"),  # A pickled `SolveResult` names one of these.
    "solvers.auto.race": (method, "Point"),
    "trees": (trees, "walk_game"),
}


def _module(name: str) -> types.ModuleType:
    if name not in sys.modules:
        parent, _, child = name.rpartition(".")
        sys.modules[name] = types.ModuleType(name, "Aliases of names that have moved.")
        setattr(_module(parent), child, sys.modules[name])
    return sys.modules[name]


def install() -> None:
    for old, (module, names) in _MOVED.items():
        for name in names.split():
            setattr(_module(f"open_spiel_hs.{old}"), name, getattr(module, name))
    vars(_module("open_spiel_hs.holdem.game"))["_replay"] = walk.replay  # In pickled states.
