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
from open_spiel_hs.compiled.engine import EngineSpec, GameTree
from open_spiel_hs.errors import GameError, GameTooLargeError, InputError, warn
from open_spiel_hs.games import loading
from open_spiel_hs.games.efg_game import EfgGame
from open_spiel_hs.games.universal import UniversalPoker, is_universal
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.public_tree.poker import Poker
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.tabular import cache
from open_spiel_hs.tabular.limits import MAX_DEPTH, MAX_HISTORIES, Limits
from open_spiel_hs.tabular.parallel_walk import Progress, walk_tree
from open_spiel_hs.tabular.survey import survey
from open_spiel_hs.tabular.tree import TabularTree
from open_spiel_hs.tabular.walk import Walk, is_native

GameLike: TypeAlias = loading.Loadable | GameTree

_CODE = versions.code_digest(__name__)


def walk_game(
    game: GameLike,
    *,
    max_histories: int = MAX_HISTORIES,
    max_depth: int = MAX_DEPTH,
    cache_dir: PathLike | None = None,
    progress: Progress | None = None,
    tabular: bool = False,
    public_tree: bool = False,
) -> GameTree:
    """Walks and checks a game once. Every solver takes the result in place of the game.

    Args:
      game: A sequential game, or a name for `load_game`.
      max_histories: Larger games are refused, but for those that the public tree takes.
      max_depth: Games with a longer line of play are refused.
      cache_dir: A folder in which to keep the walk for later calls. It is used for games given by
        name and written in C++, since nothing short of a walk identifies the others.
      progress: Called with the histories walked, and an estimate of their total.
      tabular: Walk even poker like any other game, which for an `Endgame` needs small ranges.
      public_tree: Solve `universal_poker` range against range, with no walk, even if it is small.
    """
    if tabular and public_tree:
        raise InputError("tabular and public_tree ask for different engines. Drop one.")
    if isinstance(game, GameTree):
        return game
    jit.check_enabled()
    limits = Limits(
        checks.whole_number("max_histories", max_histories),
        checks.whole_number("max_depth", max_depth),
    )
    name = game if isinstance(game, str | os.PathLike) else None
    loaded = game if isinstance(game, pyspiel.Game) else loading.load_game(game)
    if isinstance(loaded, Endgame) and not tabular:
        return _public(loaded.setup)
    if public_tree:
        return _public(UniversalPoker(loaded).check())
    _check_type(loaded)
    if is_universal(loaded) and not tabular and (poker := _beyond_the_walk(loaded, limits)):
        return _public(poker.check())

    def walk() -> TabularTree:
        return TabularTree.from_walk(loaded, record_walk(loaded, limits, progress), limits)

    if cache_dir is None:
        return walk()
    folder = paths.make_folder(cache_dir)
    identity = None if name is None else identify(name)
    if identity is None:
        warn("The walk is not cached: cache_dir works for C++ games that are given by name.")
        return walk()
    return cache.cached(folder / f"{identity}.tree", loaded, limits, walk)


def record_walk(game: pyspiel.Game, limits: Limits, progress: Progress | None = None) -> Walk:
    return game.walk(limits) if isinstance(game, EfgGame) else walk_tree(game, limits, progress)


def _public(poker: Poker) -> PublicTree:
    tree = PublicTree(poker)
    tree.precision(EngineSpec(1, precision=16))  # Refuses what no solver has room for.
    return tree


def _beyond_the_walk(game: pyspiel.Game, limits: Limits) -> UniversalPoker | None:
    """The game for the public tree, if it is over the limit. Reading its betting counts it."""
    try:
        poker = UniversalPoker(game)
    except GameError as error:
        try:
            if game.get_parameters()["handReaches"]:
                raise limits.too_large("it deals 1.6 million pairs of hands")
            survey(game, limits)
        except GameTooLargeError as too_large:
            both = error if isinstance(error, GameTooLargeError) else f"{too_large} {error}"
            raise GameTooLargeError(str(both)) from error
        return None
    return poker if poker.count_histories() > limits.max_histories else None


def identify(name: PathLike) -> str | None:
    """A digest of all that decides a named game's tree, or None if the name does not decide it."""
    if loading.is_endgame_file(name) or _CODE is None:
        return None
    for game in loading.nested_games(loading.game_parameters(name)):
        ours = game["name"] in loading.GAMBIT_GAMES
        if not (ours or is_native(loading.load_parameters(game, name))):
            return None
    build = os.stat(pyspiel.__file__)
    return digest(f"{definition_digest(name)} {_CODE} {build.st_size} {build.st_mtime}".encode())[
        :32
    ]


def definition_digest(name: PathLike) -> str:
    """A digest of a named game's parameters and files, which is the same on every machine."""
    params = loading.game_parameters(name)
    parts = [json.dumps(params, sort_keys=True).encode()]
    for game in loading.nested_games(params):
        for value in game.values():
            if isinstance(value, str) and os.path.isfile(value):
                parts.append(Path(value).read_bytes())
    return digest(*parts)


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
