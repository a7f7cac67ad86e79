"""The policy files of structured games: JSON that holds numbers, and no string for each state."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from open_spiel_hs.base import paths, storage
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import GameTree, taker
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.games import descriptions, loading, trees
from open_spiel_hs.structured import catalog
from open_spiel_hs.structured.policy import StructuredPolicy

_STORED_TYPE = "<f8"


def save(
    tree: GameTree, weights: Floats, file_format: storage.Format, path: paths.PathLike
) -> None:
    """The weights must already follow any locks, which the file does not keep."""
    header = file_format.header() | {
        "game": str(tree.game),
        "fingerprint": tree.fingerprint,
        "source": descriptions.describe(tree.game),
        "variant": tree.variant()[0],
    }
    with paths.write_atomically(path) as file:
        file.write(f'{json.dumps(header)[:-1]}, "weights": ['.encode())
        for number, part in enumerate(tree.stored_parts(weights)):
            packed = base64.b64encode(zlib.compress(part.astype(_STORED_TYPE).tobytes(), level=1))
            file.write(b'%s\n"%s"' % (b"," if number else b"", packed))
        file.write(b"\n]}\n")


def load(content: dict[str, Any], game: trees.GameLike, path: paths.PathLike) -> StructuredPolicy:
    with storage.interpreting(path):
        name, fingerprint, variant = (
            content["game"],
            content["fingerprint"],
            dict(content["variant"]),
        )
        parts = (zlib.decompress(base64.b64decode(part)) for part in content.pop("weights"))
        stored = np.frombuffer(b"".join(parts), _STORED_TYPE)
    tree = game if isinstance(game, GameTree) else None
    if tree is None or tree.engine_name != "structured":
        loaded = game.game if isinstance(game, GameTree) else loading.load_game(game)
        tree = trees.reopen(loaded, "structured", variant) if catalog.is_listed(loaded) else None
    if tree is None or tree.fingerprint != fingerprint:
        raise FileError(f"{path} was saved for another game, {name}. Pass that game.")
    with storage.interpreting(path):
        tree = tree.as_variant(variant, np.zeros(0))
        if len(stored) != tree.stored_size or not np.isfinite(stored).all():
            raise InputError("its weights have the wrong length or values")
    tree.from_stored(taker(stored), weights := np.zeros(tree.size))
    return StructuredPolicy(tree, weights)
