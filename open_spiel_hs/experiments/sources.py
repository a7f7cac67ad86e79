"""Games in a form that can be sent to a worker, and recognised in a later run."""

import dataclasses
import os
import threading
from typing import Any

from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.games import loading, trees
from open_spiel_hs.games.trees import GameLike
from open_spiel_hs.holdem.game import Endgame

_KEPT_WORK = 20_000_000  # A worker keeps its recent trees, up to this much `GameTree.work`.
_kept: dict[str, GameTree] = {}
_lock = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Source:
    """A game for jobs.

    Attributes:
      label: What reports call it.
      identity: Differs between games that differ.
      game: A name or an `Endgame`, which can be sent; or a tree, which stays in this process.
      options: For `walk_game`.
    """

    label: str
    identity: str
    game: str | Endgame | GameTree
    options: dict[str, Any]

    @classmethod
    def of(cls, game: GameLike, label: str | None = None, **options: Any) -> "Source":
        """Checks that the game loads."""
        if isinstance(game, GameTree):
            return cls(label or str(game.game), game.fingerprint, game, {})
        loaded = loading.load_game(game)
        name = os.fspath(game) if isinstance(game, str | os.PathLike) else None
        if name and loading.file_kind(name):
            label, name = label or os.path.basename(name), os.path.abspath(os.path.expanduser(name))
        label = label or name or str(loaded)
        if isinstance(loaded, Endgame):
            return cls(label, loaded.setup.fingerprint, loaded, {})
        if name and (identity := trees.identify(name)):
            return cls(label, identity, name, options)
        # Many games pickle but do not unpickle, and a worker may not know one written in Python.
        options.pop("cache_dir", None)
        return cls.of(trees.walk_game(loaded, **options), label)

    @property
    def portable(self) -> bool:
        return not isinstance(self.game, GameTree)

    def tree(self) -> GameTree:
        if isinstance(self.game, GameTree):
            return self.game
        with _lock:
            if self.identity not in _kept:
                if sum(tree.work for tree in _kept.values()) > _KEPT_WORK:
                    _kept.clear()
                _kept[self.identity] = trees.walk_game(self.game, **self.options)
            return _kept[self.identity]
