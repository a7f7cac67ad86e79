"""Tells which program an endgame's file is for, and makes the game."""

import os
import re
from typing import Any

from open_spiel_hs.base import paths, storage
from open_spiel_hs.errors import FileError, InputError, warn
from open_spiel_hs.poker.holdem import libratus
from open_spiel_hs.poker.holdem.formats import desktop, pio, texas
from open_spiel_hs.poker.holdem.formats.settings import Settings
from open_spiel_hs.poker.holdem.game import Endgame
from open_spiel_hs.poker.holdem.sizes import STREETS, parse_sizes

_NEEDED = ("board", "oop", "ip", "pot", "stack")
# In bytes. A script that lists every line of a large tree has a few million.
_LARGEST_FILE = 16_000_000


def is_tree_file(text: str) -> bool:
    """Whether text is, or starts, a file of PioSOLVER, TexasSolver or desktop-postflop."""
    return any(reader.recognises(text) for reader in (desktop, pio, texas))


def load_endgame(path: paths.PathLike, *, entry: str | None = None, **changes: Any) -> Endgame:
    """Loads the endgame that another program's file describes.

    It reads PioSOLVER's tree text, TexasSolver's command files, desktop-postflop's JSON and
    Libratus's endgames. A warning names each setting that it cannot honour.

    Args:
      path: The file.
      entry: Which configuration to take, if desktop-postflop saved several in the file.
      **changes: Any of `Endgame`'s arguments. They replace the file's, or give what it lacks.

    Returns:
      The game.

    Raises:
      FileError: The file is of none of these kinds, or is damaged.
      InputError: Its settings, with the changes, do not make a game.
    """
    arguments = read_arguments(path, entry)
    if arguments is None:
        return libratus.load_libratus(path, **changes)
    if "ranges" not in changes:
        arguments["ranges"] = arguments.get("oop"), arguments.get("ip")
    given = {*arguments, *changes, *(("oop", "ip") if "ranges" in changes else ())}
    if missing := [name for name in _NEEDED if name not in given]:
        raise FileError(
            f"{path} does not set {', '.join(missing)}. Pass load_endgame what it lacks, as in "
            "board='QsJh2h' or ranges=('QQ+', 'TT+')."
        )
    arguments = {name: value for name, value in arguments.items() if name not in ("oop", "ip")}
    try:
        return Endgame(**(arguments | changes))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def read_arguments(path: paths.PathLike, entry: str | None) -> dict[str, Any] | None:
    """Returns `Settings.arguments`, having given the file's notes; None for a Libratus file."""
    if os.path.isfile(file := paths.as_path(path)) and file.stat().st_size > _LARGEST_FILE:
        raise FileError(f"{path} has over {_LARGEST_FILE / 1e6:g} MB, which no endgame needs.")
    text = storage.read_text(path, or_latin=True)
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # Editors leave these invisible marks.
    try:
        settings = _read(text, entry)
        if settings is None:
            return None
        _check_sizes(settings.arguments)
    except InputError as error:
        raise FileError(f"{path}: {error}") from error
    if settings.unused:
        unused = "; ".join(dict.fromkeys(settings.unused))
        warn(f"{path} has settings that we do not apply: {unused}.")
    for note in settings.notes:
        warn(f"{path}: {note}")
    return settings.arguments


def _read(text: str, entry: str | None) -> Settings | None:
    if desktop.recognises(text):
        return desktop.read(text, entry)
    if entry is not None:
        raise InputError("Only desktop-postflop's files have entries to choose. Drop the entry.")
    for reader in (pio, texas):  # A PioSOLVER script has commands like TexasSolver's too.
        if reader.recognises(text):
            return reader.read(text)
    if not libratus.recognises(text):
        raise InputError(
            "It is no endgame that we read. Those are PioSOLVER's tree text (#Pot#100), "
            "TexasSolver's commands (set_pot 100), desktop-postflop's JSON, and Libratus's files "
            "(-pot 100)."
        )
    return None


def _check_sizes(arguments: dict[str, Any]) -> None:
    """Reads the sizes of every street now, so that a mistake in them names the file."""
    for street in STREETS:
        for kind in ("bets", "raises"):
            for text in arguments[kind][street]:
                parse_sizes(text, raising=kind == "raises")
