"""Loads games by name."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import open_spiel.python.games  # noqa: F401  (registers the games written in Python)
import pyspiel

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.errors import FileError, GameError, InputError
from open_spiel_hs.holdem.libratus import load_libratus

_GOOFSPIEL = "goofspiel(num_cards={},imp_info={},points_order=descending)"
_BATTLESHIP = (
    "battleship(board_width=2,board_height={},ship_sizes=[2],ship_values=[2],num_shots=3,"
    "allow_repeated_shots=False)"
)

_TEXT_LOADERS = {"efg_game": pyspiel.load_efg_game, "nfg_game": pyspiel.load_nfg_game}

PAPER_GAMES = {
    "kuhn": "kuhn_poker",
    "leduc": "leduc_poker",
    "big_leduc": (
        "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
        "firstPlayer=1 1,maxRaises=6 6,numSuits=2,numRanks=12,numHoleCards=1,numBoardCards=0 1)"
    ),
    "goofspiel_3_li": _GOOFSPIEL.format(3, True),
    "goofspiel_4": _GOOFSPIEL.format(4, False),
    "goofspiel_4_li": _GOOFSPIEL.format(4, True),
    "goofspiel_5": _GOOFSPIEL.format(5, False),
    "goofspiel_5_li": _GOOFSPIEL.format(5, True),
    "liars_dice_4": "liars_dice(numdice=1,dice_sides=4)",
    "liars_dice_6": "liars_dice(numdice=1,dice_sides=6)",
    "battleship_2": _BATTLESHIP.format(2),
    "battleship_3": _BATTLESHIP.format(3),
    "blotto": "blotto(coins=5,fields=3)",
}


def load_game(
    name: PathLike | pyspiel.Game, params: Mapping[str, Any] | None = None
) -> pyspiel.Game:
    """Returns a game that the solvers take. Simultaneous and matrix games are made turn-based.

    Args:
      name: An OpenSpiel game string, a short name for one of the paper's games (such as `leduc` or
        `goofspiel_4_li`), the path of an `.efg`, `.nfg` or Libratus `.txt` file, or a game.
      params: Parameters that add to those in the name, such as `{"players": 3}`.
    """
    if params and (isinstance(name, pyspiel.Game) or is_endgame_file(name)):
        raise InputError(f"Parameters apply to OpenSpiel game names only; drop {dict(params)}.")
    if isinstance(name, pyspiel.Game):
        game = name
    elif is_endgame_file(name):
        game = load_libratus(name)
    else:
        game = load_parameters({**game_parameters(name), **(params or {})}, name)
    if game.get_type().dynamics != pyspiel.GameType.Dynamics.SIMULTANEOUS:
        return game
    try:
        return pyspiel.convert_to_turn_based(game)
    except pyspiel.SpielError as error:
        raise GameError(f"OpenSpiel cannot make {name} turn-based: {error}") from error


def is_endgame_file(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and str(name).lower().endswith(".txt")


def game_parameters(name: PathLike) -> dict[str, Any]:
    """The OpenSpiel parameters, `name` among them, that a name stands for."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"A game is a pyspiel.Game or a name such as 'leduc'; got {name!r}.")
    text = os.fspath(name).strip()
    if text.lower().endswith((".efg", ".nfg")):
        return {"name": f"{text[-3:].lower()}_game", "filename": os.path.expanduser(text)}
    try:
        if text.count("(") != text.count(")"):
            raise ValueError("its brackets do not match")
        return {"name": "", **pyspiel.game_parameters_from_string(PAPER_GAMES.get(text, text))}
    except (pyspiel.SpielError, ValueError, IndexError) as error:
        raise InputError(
            f"Cannot read the game {text!r}: {error}. Write name(key=value)."
        ) from error


def nested_games(params: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A game's parameters, and those of every game that it wraps."""
    yield params
    for value in params.values():
        if isinstance(value, dict) and "name" in value:
            yield from nested_games(value)


def load_parameters(params: dict[str, Any], name: PathLike) -> pyspiel.Game:
    """Loads the result of `game_parameters`. Errors call it `name`."""
    registered = pyspiel.registered_names()
    for game in nested_games(params):
        if game["name"] not in registered:
            raise checks.unknown("game", game["name"], dict.fromkeys([*PAPER_GAMES, *registered]))
        if game.get("filename") and not os.path.isfile(str(game["filename"])):
            raise FileError(f"The game file {game['filename']} does not exist. Check the path.")
    rest = {key: value for key, value in params.items() if key != "name"}
    text = _mended_text(params)
    try:
        if text:
            return _TEXT_LOADERS[params["name"]](text)
        return pyspiel.load_game(params["name"], rest)
    except (RuntimeError, ValueError, TypeError, LookupError) as error:
        raise GameError(f"OpenSpiel cannot load {name}: {error}") from error


def _mended_text(params: dict[str, Any]) -> str | None:
    """A Gambit file's text, if OpenSpiel would trip over how it was saved.

    Other files are left to OpenSpiel, so that `str(game)` names them.
    """
    if params["name"] not in _TEXT_LOADERS or set(params) != {"name", "filename"}:
        return None
    path = str(params["filename"])
    text, kind = storage.read_text(path), params["name"][:3].upper()
    if not text.lstrip().startswith((kind, "#")):
        raise FileError(
            f"{path} is not in Gambit's format, which starts with {kind}. Check the path."
        )
    mended = text + "\n" * (kind == "NFG" and not text[-1].isspace())
    return None if mended.encode() == paths.as_path(path).read_bytes() else mended
