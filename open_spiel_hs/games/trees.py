"""From a game to the arrays of the engine that suits it."""

import json
import os
from pathlib import Path
from typing import TypeAlias

import pyspiel

from open_spiel_hs.base import checks, paths, versions
from open_spiel_hs.base.arrays import digest
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.compiled import jit
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import GameError, warn
from open_spiel_hs.games import loading
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.tabular import cache
from open_spiel_hs.tabular.limits import MAX_DEPTH, MAX_HISTORIES, Limits
from open_spiel_hs.tabular.parallel_walk import Progress, walk_tree
from open_spiel_hs.tabular.tree import TabularTree
from open_spiel_hs.tabular.walk import is_native

GameLike: TypeAlias = pyspiel.Game | GameTree | PathLike

_CODE = versions.code_digest(__name__)


def walk_game(
    game: GameLike,
    *,
    max_histories: int = MAX_HISTORIES,
    max_depth: int = MAX_DEPTH,
    cache_dir: PathLike | None = None,
    progress: Progress | None = None,
    tabular: bool = False,
) -> GameTree:
    """Walks and checks a game once. Every solver takes the result in place of the game.

    Args:
      game: A sequential game, or a name for `load_game`.
      max_histories: Larger games are refused.
      max_depth: Games with a longer line of play are refused.
      cache_dir: A folder in which to keep the walk for later calls. It is used for games given by
        name and written in C++, since nothing short of a walk identifies the others.
      progress: Called with the histories walked, and an estimate of their total.
      tabular: Walk a hold'em `Endgame` like any other game, which only small ranges allow.
    """
    if isinstance(game, GameTree):
        return game
    jit.check_enabled()
    limits = Limits(
        checks.whole_number("max_histories", max_histories),
        checks.whole_number("max_depth", max_depth),
    )
    name = None if isinstance(game, pyspiel.Game) else game
    loaded = game if name is None else loading.load_game(name)
    if isinstance(loaded, Endgame) and not tabular:
        return PublicTree(loaded.setup)
    _check_type(loaded)

    def walk() -> TabularTree:
        return TabularTree.from_walk(loaded, walk_tree(loaded, limits, progress), limits)

    if cache_dir is None:
        return walk()
    folder = paths.make_folder(cache_dir)
    identity = None if name is None else identify(name)
    if identity is None:
        warn("The walk is not cached: cache_dir works for C++ games that are given by name.")
        return walk()
    return cache.cached(folder / f"{identity}.tree", loaded, limits, walk)


def identify(name: PathLike) -> str | None:
    """A digest of all that decides a named game's tree, or None if the name does not decide it."""
    if loading.is_endgame_file(name) or _CODE is None:
        return None
    params = loading.game_parameters(name)
    build = os.stat(pyspiel.__file__)
    parts = [json.dumps([params, _CODE, build.st_size, build.st_mtime], sort_keys=True).encode()]
    for game in loading.nested_games(params):
        if not is_native(loading.load_parameters(game, name)):
            return None
        for value in game.values():
            if isinstance(value, str) and os.path.isfile(value):
                parts.append(Path(value).read_bytes())
    return digest(*parts)[:32]


def _check_type(game: pyspiel.Game) -> None:
    kind = game.get_type()  # The instance's: some wrappers register as sampled, but are not.
    if kind.dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        raise GameError(
            f"{kind.short_name} is a simultaneous-move game, and CFR needs a sequential one. "
            "Pass open_spiel_hs.load_game(game), which applies pyspiel.convert_to_turn_based."
        )
    if kind.dynamics != pyspiel.GameType.Dynamics.SEQUENTIAL:
        raise GameError(
            f"{kind.short_name} is a mean-field game, which CFR does not solve. "
            "Use the algorithms in open_spiel.python.mfg."
        )
    if kind.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise GameError(
            f"{kind.short_name} has sampled chance: it draws outcomes inside its states, from the "
            "initial state on, so a walk would solve one random deal. Use a version with explicit "
            "chance outcomes, or a sampling solver such as MCCFR."
        )
