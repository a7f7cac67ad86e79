"""Games as JSON, so that a file or a pickle can carry its own."""

import pickle
from typing import Any

import pyspiel

from open_spiel_hs.errors import InputError
from open_spiel_hs.games import loading, matrices
from open_spiel_hs.games.efg_game import EfgGame
from open_spiel_hs.games.identity import playouts
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.tabular.walk import is_native

Description = dict[str, Any]

# These catch most games that only borrow a name. Whatever is opened has its fingerprint checked.
_PLAYOUTS = 32


def describe(game: pyspiel.Game) -> Description | None:
    """What `rebuild` makes the same game from; None for a game that only its own code can make."""
    if isinstance(game, Endgame):
        return {"kind": "endgame", **game.describe()}
    if isinstance(game, EfgGame):
        return {"kind": "efg", "text": game.text, "filename": game.filename}
    if table := matrices.contents(loading.original(game)):
        return {"kind": "payoffs", **table}
    if game.get_type().short_name == "universal_poker" and is_native(game):
        return {"kind": "name", "name": "universal_poker", "params": game.get_parameters()}
    return {"kind": "name", "name": str(game)} if _name_suffices(game) else None


def _name_suffices(game: pyspiel.Game) -> bool:
    try:
        again = loading.load_game(str(game))
        if not (is_native(game) and is_native(again)):
            return _same(game, again)
        # A wrapper takes its name from the game inside, which a user may have called anything.
        wraps = any(isinstance(value, dict) for value in game.get_parameters().values())
        return not wraps or playouts(game, _PLAYOUTS) == playouts(again, _PLAYOUTS)
    except Exception:  # A user's constructor, or comparison, may raise anything.
        return False


def _same(game: pyspiel.Game, again: pyspiel.Game) -> bool:
    """A constructor may have taken arguments that the name leaves out."""
    return type(game) is type(again) and pickle.dumps(vars(game)) == pickle.dumps(vars(again))


def rebuild(description: Description) -> pyspiel.Game:
    arguments = {name: value for name, value in description.items() if name != "kind"}
    match description["kind"]:
        case "endgame":
            return Endgame.from_description(arguments)
        case "efg":
            return EfgGame(**arguments)
        case "payoffs":
            return loading.load_game(matrices.normal_form(**arguments))
        case "name":
            return loading.load_game(str(arguments["name"]), arguments.get("params"))
    raise InputError("its game is of an unknown kind")
