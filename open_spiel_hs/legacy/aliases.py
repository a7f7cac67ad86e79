"""Keeps released names importable from the modules that defined them, which pickles name too."""

import sys
import types

from open_spiel_hs import holdem
from open_spiel_hs.games import loading, trees
from open_spiel_hs.legacy import poker
from open_spiel_hs.poker import universal
from open_spiel_hs.poker.public_tree import policy
from open_spiel_hs.policies import files, tabular
from open_spiel_hs.solvers import classes, solve
from open_spiel_hs.solvers.auto import method
from open_spiel_hs.tabular import walk

_SOLVERS = (
    "CFRPlusSolver CFRSolver DCFRSolver HSDCFRSolver HSPCFRPlusSolver LCFRSolver PCFRPlusSolver "
    "Solver load_solver make_solver"
)
# A released module, the one that has some of its names now, and those names.
_MOVED_NAMES = (
    ("auto.race", method, "Point"),
    ("auto.solve", solve, "SolveResult solve"),
    ("games", loading, "PAPER_GAMES load_game"),
    ("holdem.policy", poker, "EndgamePolicy"),
    ("holdem.policy", policy, "PokerPolicy"),
    ("holdem.tree", poker, "HoldemTree"),
    ("policies", tabular, "TreePolicy _Index"),
    ("policies.pickles", poker, "load_poker"),
    ("policy_files", files, "load_policy save_policy"),
    ("solvers", classes, _SOLVERS),
    ("solvers.race", method, "Point"),
    ("solvers.auto.race", method, "Point"),
    ("trees", trees, "walk_game"),
)
_ROOT = "open_spiel_hs"
_MOVED_FOLDERS = "holdem", "public_tree", "shards"  # They are now in `poker`.


def _module(name: str) -> types.ModuleType:
    if name not in sys.modules:
        _publish(name, types.ModuleType(name, "Aliases of names that have moved."))
    return sys.modules[name]


def _publish(name: str, module: types.ModuleType) -> None:
    parent, _, child = name.rpartition(".")
    sys.modules[name] = module
    setattr(_module(parent), child, module)


def install() -> None:
    prefixes = tuple(f"{_ROOT}.poker.{folder}." for folder in _MOVED_FOLDERS)
    for name in sorted(name for name in list(sys.modules) if name.startswith(prefixes)):
        _publish(name.replace(".poker.", ".", 1), sys.modules[name])
    _publish(f"{_ROOT}.games.universal", universal)
    for old, module, names in _MOVED_NAMES:
        for name in names.split():
            setattr(_module(f"{_ROOT}.{old}"), name, getattr(module, name))
    vars(_module(f"{_ROOT}.holdem.game"))["_replay"] = walk.replay  # Pickled states name it.
    setattr(holdem.Spot, "__setstate__", poker.restore_spot)  # noqa: B010
