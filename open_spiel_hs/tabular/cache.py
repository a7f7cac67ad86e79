"""Keeps walked games on disk. An entry that cannot be trusted is rebuilt.

An entry's name identifies the game, and the code that walked it.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyspiel

from open_spiel_hs.base import archives, storage
from open_spiel_hs.errors import FileError, warn
from open_spiel_hs.tabular.layout import Layout
from open_spiel_hs.tabular.limits import Limits
from open_spiel_hs.tabular.tree import Rows, Summary, TabularTree

FORMAT = storage.Format("tree", 1)
_SPOT_CHECKS = 32  # How many states of a cached tree are compared with the game's own.


def cached(
    path: Path, game: pyspiel.Game, limits: Limits, walk: Callable[[], TabularTree]
) -> TabularTree:
    tree = None
    with contextlib.suppress(FileError):
        tree = _read(path, game)
    if tree is not None:
        limits.check_histories(tree.summary.num_histories)
        limits.check_depth(tree.summary.depth)
        return tree
    tree = walk()
    if tree.dense.matrices.size:  # Its payoffs are not in its layout.
        return tree
    header = FORMAT.header() | {"entry": path.stem, "summary": tree.summary, "keys": tree.keys}
    try:
        archives.write_archive(path, header, (tree.rows._asdict() | tree.layout._asdict()).items())
    except FileError as error:
        warn(f"The walk is not cached. {error}")
    return tree


def _read(path: Path, game: pyspiel.Game) -> TabularTree | None:
    with archives.Archive(path, FORMAT) as archive, storage.interpreting(path):
        header = archive.header
        if header["entry"] != path.stem:
            return None
        rows = Rows._make(map(archive.array, Rows._fields))
        layout = Layout._make(map(archive.array, Layout._fields))
        tree = TabularTree(game, header["keys"], rows, layout, Summary(*header["summary"]))
        for row in np.linspace(0, len(tree.keys) - 1, min(_SPOT_CHECKS, len(tree.keys)), dtype=int):
            if tree.key_of(tree.state(row), rows.players[row]) != tree.keys[row]:
                return None
        return tree
