"""From a game to the arrays of the engine that suits it."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pyspiel

from open_spiel_hs.base import checks, paths, versions
from open_spiel_hs.base.arrays import digest
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.base.progress import QUIET_SECONDS, ProgressBar
from open_spiel_hs.compiled import jit
from open_spiel_hs.compiled.engine import EngineSpec, GameTree
from open_spiel_hs.compiled.placement import IN_MEMORY, Placement
from open_spiel_hs.errors import GameError, GameTooLargeError, InputError, warn
from open_spiel_hs.games import forwarding, loading, matrices
from open_spiel_hs.games.efg_game import EfgGame
from open_spiel_hs.games.universal import UniversalPoker, is_universal
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.public_tree.poker import Poker
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.shards.tree import ShardedTree
from open_spiel_hs.structured import catalog
from open_spiel_hs.structured.structure import NoStructureError
from open_spiel_hs.structured.tree import StructuredTree
from open_spiel_hs.tabular import cache, knowledge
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
    structured: bool = False,
) -> GameTree:
    """Walks and checks a game once. Every solver takes the result in place of the game.

    Poker and the structured games (docs/large-games.md) need no walk, and get none if they are over
    `max_histories`.

    Args:
      game: A sequential game, or anything that `load_game` takes.
      max_histories: Larger games are refused, unless they need no walk.
      max_depth: Games with a longer line of play are refused.
      cache_dir: A folder in which to keep the walk for later calls. It is used for games given by
        name and written in C++, since nothing short of a walk identifies the others.
      progress: Called with the work done, and an estimate of its total. By default a long walk
        shows a progress bar, if standard error is a terminal.
      tabular: Walk the game, or refuse it, even if it needs no walk.
      public_tree: Solve `universal_poker` range against range, with no walk, even if it is small.
      structured: Solve one of the structured games from its structure, even if it is small.

    Returns:
      The game as arrays. Its `game`, `num_histories` and `perfect_recall` are public.

    Raises:
      GameError: The game breaks OpenSpiel's rules for games, or CFR cannot solve its kind.
      GameTooLargeError: It is over a limit, or would not fit in memory.

    Examples:
      >>> walk_game("kuhn_poker").num_histories
      58
    """
    engines = {"tabular": tabular, "public_tree": public_tree, "structured": structured}
    if len(asked := [name for name, wanted in engines.items() if wanted]) > 1:
        raise InputError(f"{asked[0]} and {asked[1]} ask for different engines. Drop one.")
    if isinstance(game, GameTree):
        return game
    limits = Limits(
        checks.whole_number("max_histories", max_histories),
        checks.whole_number("max_depth", max_depth),
    )
    return build_tree(game, TreeRequest(limits, asked[0] if asked else None, cache_dir), progress)


class TreeRequest(NamedTuple):
    """`walk_game`'s arguments, and whether a structured game's symmetric decisions are merged."""

    limits: Limits = Limits()
    engine: str | None = None
    cache_dir: PathLike | None = None
    merged: bool = True


def build_tree(
    game: loading.Loadable, request: TreeRequest, progress: Progress | None = None
) -> GameTree:
    jit.check_enabled()
    if progress is None:
        with ProgressBar("reading the game", QUIET_SECONDS) as bar:
            return build_tree(game, request, bar)
    name = game if isinstance(game, str | os.PathLike) else None
    loaded = forwarding.adapted(game) if forwarding.is_game(game) else loading.load_game(game)
    limits, engine = request.limits, request.engine
    if isinstance(loaded, Endgame) and engine in (None, "public_tree"):
        return _public(loaded.setup)
    if engine == "public_tree":
        return _public(UniversalPoker(loaded).check())
    _check_type(loaded)
    if engine == "structured":
        return _structured(loaded, request.merged, progress)
    if engine is None and is_universal(loaded) and (poker := _beyond_the_walk(loaded, limits)):
        return _public(poker.check())
    try:
        return _walked(loaded, name, request, progress)
    except GameTooLargeError as error:
        if engine or not catalog.is_listed(loaded) or loaded.max_game_length() > limits.max_depth:
            raise
        too_large = str(error)  # The error itself would keep the walk so far in memory.
    try:
        return _structured(loaded, request.merged, progress)
    except NoStructureError as error:
        raise GameTooLargeError(f"{too_large} {error}") from error


def _walked(
    game: pyspiel.Game, name: PathLike | None, request: TreeRequest, progress: Progress
) -> TabularTree:
    if knowledge.source_of(game) is knowledge.Source.OBSERVATIONS:
        warn(
            f"{game.get_type().short_name} has no information-state string. So each player is "
            "taken to know its own actions, and its observation string after every move."
        )

    def walk() -> TabularTree:
        return TabularTree.from_walk(
            game, record_walk(game, request.limits, progress), request.limits
        )

    if request.cache_dir is None or matrices.is_table(loading.original(game)):  # It needs no walk.
        return walk()
    folder = paths.make_folder(request.cache_dir)
    identity = None if name is None else identify(name)
    if identity is None:
        warn("The walk is not cached: cache_dir works for C++ games that are given by name.")
        return walk()
    return cache.cached(folder / f"{identity}.tree", game, request.limits, walk)


def _structured(game: pyspiel.Game, merged: bool, progress: Progress) -> StructuredTree:
    tree = StructuredTree(catalog.structure_of(game), merged, progress)
    if tree.structure.note:
        warn(tree.structure.note)
    return tree


def reopen(game: loading.Loadable, engine: str, variant: dict[str, Any] | None) -> GameTree:
    """The tree of a file that was saved from that engine and variant, whatever the game's size."""
    merged = bool((variant or {}).get("merged", True))
    return build_tree(game, TreeRequest(engine=engine, merged=merged))


def record_walk(game: pyspiel.Game, limits: Limits, progress: Progress | None = None) -> Walk:
    if isinstance(game, EfgGame):
        return game.walk(limits)
    if matrices.is_table(table := loading.original(game)):
        return matrices.walk(game, table, limits)
    return walk_tree(game, limits, progress)


def placed(game: GameLike, placement: Placement) -> GameTree:
    """As `walk_game`, with the vectors of the tree's engines on a disk or a cluster if so asked."""
    placement = placement.checked()
    if placement == IN_MEMORY or (isinstance(game, GameTree) and game.placement == placement):
        return walk_game(game)
    jit.check_enabled()
    if isinstance(game, PublicTree):
        tree = _placed(game.poker, placement).merging(game.symmetries, game.lock_rows.chosen)
        tree.locks = game.locks
        return tree
    loaded = game.game if isinstance(game, GameTree) else loading.load_game(game)
    if not (isinstance(loaded, Endgame) or is_universal(loaded)):
        raise InputError(
            "scheduler and storage_dir are for hold'em endgames and two-player universal_poker. "
            f"Drop them for {str(loaded)[:100]}."
        )
    poker = loaded.setup if isinstance(loaded, Endgame) else UniversalPoker(loaded).check()
    return _placed(poker, placement)


def _placed(poker: Poker, placement: Placement) -> PublicTree:
    if placement.scheduler is not None and poker.draws:
        return ShardedTree(poker, placement=placement)
    if placement.scheduler is not None:
        warn("A game is shared out by its boards, and this one deals none. It is solved here.")
    return PublicTree(poker, placement=placement._replace(scheduler=None))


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
    # With handReaches, one chance node has 1.6 million outcomes, which the walk cannot take.
    has_reaches = bool(game.get_parameters()["handReaches"])
    return poker if has_reaches or poker.count_histories() > limits.max_histories else None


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


def check_dynamics(game: pyspiel.Game) -> None:
    kind = game.get_type()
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


def _check_type(game: pyspiel.Game) -> None:
    check_dynamics(game)
    kind = game.get_type()  # The instance's: some wrappers register as sampled, but are not.
    if kind.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise GameError(
            f"{kind.short_name} has sampled chance: it draws outcomes inside its states, from the "
            "initial state on, so a walk would solve one random deal. Use a version with explicit "
            "chance outcomes, or sample it with external-mccfr or outcome-mccfr."
        )
