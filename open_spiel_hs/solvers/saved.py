"""The policy in either kind of file that holds one."""

from typing import Any

from open_spiel_hs.base import paths
from open_spiel_hs.games.trees import GameLike
from open_spiel_hs.policies import convert
from open_spiel_hs.policies.files import load_policy
from open_spiel_hs.solvers import checkpoints


def open_policy(path: paths.PathLike, game: GameLike | None = None) -> Any:
    """From a policy file or a checkpoint. Its `tree` is a whole `GameTree`."""
    try:
        with paths.as_path(path).open("rb") as file:
            is_checkpoint = file.read(2) == b"PK"
    except OSError as error:
        raise paths.cannot("read", path, error) from error
    if not is_checkpoint:
        return load_policy(path, game)
    with checkpoints.open_checkpoint(path, game) as saved:
        return convert.make_policy(saved.tree, saved.average())
