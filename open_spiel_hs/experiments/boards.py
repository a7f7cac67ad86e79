"""One hold'em tree on many boards, as one report. Each result is kept as it comes."""

import contextlib
import dataclasses
import json
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

from open_spiel_hs.base import paths, storage, versions
from open_spiel_hs.base.arrays import digest
from open_spiel_hs.errors import FileError, InputError, warn
from open_spiel_hs.experiments.executors import Task, run_tasks
from open_spiel_hs.holdem import cards
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.holdem.locks import Lock
from open_spiel_hs.holdem.ranges import parse_range
from open_spiel_hs.holdem.spots import spot
from open_spiel_hs.policies import convert
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.solvers import sessions
from open_spiel_hs.solvers.autosave import Autosave
from open_spiel_hs.solvers.sessions import SHORT_OF_TARGET

FORMAT = storage.Format("board", 1)
_CODE = versions.code_digest(__name__)
_PROCESS_BYTES = 300e6  # What a worker takes beside its solver.
_FIGURES = (
    "oop_ev",
    "ip_ev",
    "oop_equity",
    "ip_equity",
    "exploitability",
    "exploitability_percent",
    "matchups",
    "iterations",
)

Row = dict[str, Any]  # `figures` and `actions`, each by name; or `failure`.


@dataclasses.dataclass(frozen=True)
class Study:
    """What is the same for every board.

    Attributes:
      game: The result of `Endgame.describe`, with whole ranges. Its board is replaced.
      plan: How each is solved.
      locks: For each.
      line: The decision to report.
      folder: Where results are kept.
      keep_solves: Whether each board's checkpoint goes there too.
    """

    game: dict[str, Any]
    plan: sessions.RunRequest
    locks: Sequence[Lock]
    line: str
    folder: Path
    keep_solves: bool

    def tree(self, board: str) -> Any:
        game = Endgame.from_description(self.game | {"board": board})
        return convert.with_locks(PublicTree(game.setup), self.locks)

    def identity(self) -> bytes:
        steps = None if self.plan.name == sessions.AUTO else self.plan.recipe().describe()
        locks = [(k.line, k.actions, parse_range(k.hands).tolist()) for k in self.locks]
        about = [_CODE, self.game | {"board": ""}, vars(self.plan), steps, locks, self.line]
        return json.dumps(about).encode()

    def solve_file(self, board: str) -> Path | None:
        return self.folder / f"{board}.ckpt" if self.keep_solves else None


def solve_board(job: tuple[Study, str]) -> Row:
    study, board = job
    tree = study.tree(board)
    with Autosave(study.solve_file(board)) as autosave:
        outcome = sessions.run(study.plan, tree, autosave)
    found, ranges = spot(outcome.policy(), study.line), tree.game.ranges
    figures = [
        *found.range_pot_share,
        *found.range_equity,
        outcome.exploitability,
        100 * outcome.exploitability / tree.game.pot,
        ranges[0] @ cards.compatible_weight(ranges[1]),
        outcome.iterations,
    ]
    shares = found.frequencies @ found.strategy + (0 if found.frequencies.any() else math.nan)
    return {
        "figures": dict(zip(_FIGURES, map(float, figures), strict=True)),
        "actions": dict(zip(found.actions, shares.tolist(), strict=True)),
        "note": str(autosave.failure or outcome.note),
    }


def run_boards(
    study: Study,
    boards: Sequence[str],
    executor: Executor | None,
    workers: int | None,
    progress: Callable[[int, int], None],
) -> dict[str, Row]:
    names, identity = list(dict.fromkeys(boards)), study.identity()
    folder = paths.make_folder(study.folder / "boards")
    files = {b: folder / f"{b}.{digest(identity, b.encode())[:24]}.json" for b in names}
    rows = {b: row for b in names if (row := _read(files[b], study.solve_file(b)))}

    def tasks() -> Iterator[Task]:
        for number, board in enumerate(names):
            if board not in rows:
                try:
                    tree = study.tree(board)
                except InputError as error:
                    rows[board] = {"failure": str(error)}
                    continue
                needs = study.plan.needs()
                memory = tree.memory_needed(needs._replace(precision=tree.default_precision(needs)))
                yield Task(number, solve_board, (study, board), memory + _PROCESS_BYTES)

    with contextlib.closing(run_tasks(tasks(), executor, workers)) as results:
        for task, result in results:
            board = names[task.number]
            rows[board] = (
                result if isinstance(result, dict) else {"failure": str(result) or repr(result)}
            )
            try:
                if isinstance(result, dict):
                    storage.write_text(files[board], json.dumps(FORMAT.header() | result))
            except FileError as error:
                warn(f"A finished board will not be kept for a later run. {error}")
            progress(len(rows), len(names))
    return rows


def _read(path: Path, solve_file: Path | None) -> Row | None:
    """A kept result. One that is damaged, or lacks a solve that is wanted, is run again."""
    with contextlib.suppress(FileError), storage.interpreting(path):
        content = storage.read_json(path, FORMAT)
        if solve_file is None or solve_file.exists():
            return {
                "figures": {name: float(content["figures"][name]) for name in _FIGURES},
                "actions": {name: float(share) for name, share in content["actions"].items()},
                "note": SHORT_OF_TARGET if content["note"] == SHORT_OF_TARGET else "",
            }
    return None


class BoardReport(NamedTuple):
    header: list[str]
    rows: list[list[Any]]  # The last is the weighted mean.


def report(boards: Sequence[tuple[str, float]], results: dict[str, Row]) -> BoardReport:
    actions = list(
        dict.fromkeys(a for board, _ in boards for a in results[board].get("actions", ()))
    )
    rows: list[list[Any]] = []
    for board, weight in boards:
        result = results[board]
        numbers = [math.nan] * (len(actions) + len(_FIGURES))
        if "failure" not in result:
            numbers = [
                *(result["actions"].get(a, 0.0) for a in actions),
                *result["figures"].values(),
            ]
        rows.append([board, weight, *numbers, result.get("failure") or result.get("note", "")])
    means = []
    for column in range(2, 2 + len(actions) + len(_FIGURES)):
        known = [(row[1], row[column]) for row in rows if not math.isnan(row[column])]
        total = math.fsum(weight for weight, _ in known)
        means.append(
            math.fsum(weight * value for weight, value in known) / total if known else math.nan
        )
    solved = [weight for board, weight in boards if "failure" not in results[board]]
    missing = f"{len(boards) - len(solved)} boards failed, and are left out" * (
        len(solved) < len(boards)
    )
    rows.append(["mean", math.fsum(solved), *means, missing])
    cleared = [[None if cell != cell else cell for cell in row] for row in rows]
    return BoardReport(["board", "weight", *actions, *_FIGURES, "note"], cleared)
