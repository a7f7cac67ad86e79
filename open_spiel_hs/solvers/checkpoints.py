"""Saves and restores runs. docs/file-formats.md describes the format."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from open_spiel_hs import schedules
from open_spiel_hs.base import archives, checks, storage
from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.compiled.engine import TABLE_ROWS, GameTree
from open_spiel_hs.compiled.steps import EDITED, MIDPOINT, TABLE_END, TABLE_START
from open_spiel_hs.errors import FileError, GameTooLargeError, InputError
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.methods import planners
from open_spiel_hs.methods.rules import RULES
from open_spiel_hs.methods.runs import Recipe, Run
from open_spiel_hs.schedules import AnySchedule, Schedule

FORMAT = storage.Format("checkpoint", 2)
_MOST_WINDOWS = 4096


def save(
    path: PathLike,
    kind: str,
    runs: Mapping[str, Run],
    extra: Any = None,
    vectors: Mapping[str, Floats] | None = None,
) -> None:
    """Writes runs on one tree, with any more JSON and vectors of weights that their owner has."""
    tree = next(iter(runs.values())).tree
    variant, locks = tree.variant()
    header = FORMAT.header() | {
        "kind": kind,
        "game": str(tree.game),
        "fingerprint": tree.fingerprint,
        "variant": variant,
        "extra": extra,
        "runs": {
            name: {
                "recipe": run.recipe.describe(),
                "iteration": run.iteration,
                "edited": bool(run.engine.clock[EDITED]),
            }
            for name, run in runs.items()
        },
    }

    def stored(vector: Indices) -> archives.Parts:
        return archives.Parts(vector.dtype, tree.stored_size, tree.stored_parts(vector))

    def arrays() -> Iterator[tuple[str, np.ndarray | archives.Parts]]:
        yield "locks", locks
        for name, vector in (vectors or {}).items():
            yield name, stored(vector)
        for name, run in runs.items():
            for part, vector in run.engine.vectors().items():
                yield f"{name}/{part}", stored(vector)
            # What a schedule that watches the run has already decided cannot be worked out again.
            first = run.iteration - run.engine.clock[TABLE_START]
            pending = run.engine.clock[TABLE_END] - run.iteration
            pending *= run.planner.watches
            yield f"{name}/steps", run.engine.steps[first : first + pending]
            yield f"{name}/scales", run.scales[1][first : first + pending + 1]
            yield f"{name}/totals", run.engine.totals

    archives.write_archive(path, header, arrays())


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """An open checkpoint that is known to be for `tree`."""

    archive: archives.Archive
    tree: GameTree
    kind: str
    version: int

    def _floats(self, name: str, shape: tuple[int, ...]) -> Floats:
        array = self.archive.array(name)
        if array.shape != shape or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"{name} has the wrong shape or values")
        return array

    def read_vector(self, name: str, vector: Floats) -> None:
        with self.archive.taking(name, vector.dtype.type) as take:
            if self.version == 1:
                self.tree.from_version_1(take, vector, name.endswith(("/regret", "/current")))
            else:
                self.tree.from_stored(take, vector)

    def _recipe(self, name: str, given: str | AnySchedule | None) -> Recipe:
        path = self.archive.path
        with storage.interpreting(path):
            saved = self.archive.header["runs"][name]["recipe"]
            schedule = planners.rebuild(saved["schedule"])
            windows = saved["windows"]
            if windows is not None and checks.whole_number("windows", windows, 0) > _MOST_WINDOWS:
                raise InputError("it has too many windows")
            recipe = Recipe(
                RULES[saved["rule"]],
                schedule or Schedule(),
                saved["averaging"],
                saved["horizon"],
                saved["alternating"],
                windows and int(windows),
                _stage(saved["stage"]),
                saved["precision"] if self.version > 1 else 64,
            )
        if given is None:
            if schedule is None:
                raise FileError(
                    f"{path} was run with a schedule that holds a function, which a file cannot "
                    "store. Pass the same schedule again: load_solver(path, game, schedule=...)."
                )
            return recipe
        recipe = dataclasses.replace(recipe, schedule=schedules.get_schedule(given))
        if not _alike(recipe.describe()["schedule"], saved["schedule"]):
            raise FileError(f"{path} was run with another schedule. Pass the one that it used.")
        return recipe

    def run(self, name: str, schedule: str | AnySchedule | None = None) -> Run:
        recipe = self._recipe(name, schedule)
        try:
            run = Run(self.tree, recipe)
        except GameTooLargeError:
            raise
        except InputError as error:
            raise FileError(f"{self.archive.path} does not suit this game. {error}") from error
        engine = run.engine
        for part, vector in engine.vectors().items():
            self.read_vector(f"{name}/{part}", vector)
        with storage.interpreting(self.archive.path):
            saved = self.archive.header["runs"][name]
            run.replan(iteration=checks.whole_number("iteration", saved["iteration"], 0))
            run.warned = run.iteration > recipe.horizon
            engine.clock[EDITED] = bool(saved["edited"])
            engine.totals[:] = self._floats(f"{name}/totals", engine.totals.shape)
            pending = min(len(self.archive.array(f"{name}/steps")), TABLE_ROWS)
            added = [MIDPOINT, MIDPOINT] if self.version == 1 else []  # With CHAINED beside it.
            table = self._floats(f"{name}/steps", (pending, engine.steps.shape[1] - len(added)))
            run.load_steps(
                np.insert(table, added, 0.0, axis=1),
                self._floats(f"{name}/scales", (pending + 1, len(engine.totals))),
            )
        engine.refresh()
        return run


def _stage(saved: Any) -> tuple[int, int] | None:
    if saved is None:
        return None
    start = checks.whole_number("stage", saved[0], 0)
    return start, checks.whole_number("stage", saved[1], start + 1)


def _alike(ours: Any, saved: Any) -> bool:
    """Equality, but for the last digits of a function's values on another machine."""
    if isinstance(ours, dict) and isinstance(saved, dict):
        return ours.keys() == saved.keys() and all(_alike(ours[k], saved[k]) for k in ours)
    if isinstance(ours, list) and isinstance(saved, list):
        return len(ours) == len(saved) and all(map(_alike, ours, saved))
    if isinstance(ours, float) and isinstance(saved, float):
        return bool(np.isclose(ours, saved, rtol=1e-12, atol=0))
    return ours == saved


@contextlib.contextmanager
def open_checkpoint(path: PathLike, game: GameLike) -> Iterator[Checkpoint]:
    with archives.Archive(path, FORMAT) as archive:
        tree = walk_game(game)
        with storage.interpreting(path):
            header = archive.header
            if header["fingerprint"] != tree.fingerprint:
                raise FileError(
                    f"{path} was saved for another game, {header['game']}: the tree or the payoffs "
                    f"of {tree.game} differ. Pass the game that it was saved for, or another path."
                )
            kind, version = str(header["kind"]), header["version"]
            locks = archive.array("locks").astype(float) if version > 1 else np.zeros(0)
            if not (locks.ndim == 1 and ((locks >= 0) & (locks <= 1)).all()):
                raise InputError("its locks are not probabilities")
            tree = tree.as_variant(dict(header["variant"]) if version > 1 else None, locks)
        yield Checkpoint(archive, tree, kind, version)
