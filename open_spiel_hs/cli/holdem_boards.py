"""`holdem --boards`: one tree on many boards."""

import numpy as np

from open_spiel_hs.base import paths, storage
from open_spiel_hs.base.progress import ProgressBar
from open_spiel_hs.base.tables import table
from open_spiel_hs.cli import holdem_flags, options, solving
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.errors import InputError, warn
from open_spiel_hs.experiments import boards
from open_spiel_hs.holdem import flops, parse_range
from open_spiel_hs.holdem.game import Endgame
from open_spiel_hs.holdem.lines import follow_line
from open_spiel_hs.solvers.sessions import SHORT_OF_TARGET

_MOST_ROWS_PRINTED = 30


def define(values: Flags) -> None:
    options.text(values, "boards", None, "A file with a board on each line, or all for every flop.")
    options.text(values, "output_dir", "results", "With --boards: where finished boards are kept.")
    options.switch(
        values, "keep_solves", False, "With --boards: keep each board's checkpoint there."
    )
    options.define_executor(values)


def check_unused(values: Flags) -> None:
    for name in ("output_dir", "keep_solves", "workers", "scheduler"):
        if values[name].present:
            raise InputError(f"--{name} is for --boards. Drop it, or list some boards.")


def _first_game(values: Flags, names: list[str]) -> Endgame:
    """Of the first board that does not block a range. It shows any other mistake at once."""
    for board in names[:-1]:
        try:
            return holdem_flags.game(values, board)
        except InputError as error:
            if "blocked" not in str(error) and "compatible" not in str(error):
                raise
    return holdem_flags.game(values, names[-1])


def run(values: Flags) -> int:
    for name in ("board", "checkpoint", "grid", "hands", "estimate"):
        if values[name].present:
            raise InputError(f"--{name} is for one board. Drop it, or --boards.")
    listed = flops.distinct_flops() if values.boards == "all" else flops.read_boards(values.boards)
    names = [board for board, _ in listed]
    first, locks = _first_game(values, names), holdem_flags.locks(values)
    follow_line(first.setup, values.line)
    ranges = np.array([parse_range(values.oop), parse_range(values.ip)])
    if values.boards == "all":
        for weights in (*ranges, *(parse_range(lock.hands) for lock in locks)):
            for swap in ((1, 0, 2, 3), (1, 2, 3, 0)):
                if not np.array_equal(weights, weights[first.setup.hand_images(swap)]):
                    raise InputError(
                        "With --boards=all, one flop stands for all that differ only by suits, and "
                        "these ranges treat suits differently. List the boards in a file instead."
                    )
    plan = solving.plan_of(values, holdem_flags.target(values, first))
    folder = paths.make_folder(values.output_dir).absolute()
    output = values.output or paths.as_path(values.output_dir) / "boards.csv"
    paths.check_writable(output)
    options.check_distinct(values, "boards", "output")
    described = first.describe() | {"ranges": ranges.tolist()}
    study = boards.Study(described, plan, locks, values.line, folder, values.keep_solves)
    study.tree(first.board)

    with options.cluster(values) as executor, ProgressBar("boards") as bar:
        results = boards.run_boards(study, names, executor, values.workers, bar)
    header, rows = boards.report(listed, results)
    deliveries = options.Deliveries()
    with deliveries.attempt():
        storage.write_csv(output, header, rows)
    shown = rows if len(rows) <= _MOST_ROWS_PRINTED else rows[-1:]
    cells = [[f"{c:.5g}" if isinstance(c, float) else c or "" for c in row[:-1]] for row in shown]
    print(table(header[:-1], cells))
    for row in [row for row in rows if row[-1]][-_MOST_ROWS_PRINTED:]:
        warn(f"{row[0]}: {row[-1]}")
    deliveries.raise_failures()
    print(f"\nWritten to {output}")
    return int(any(row[-1] not in ("", SHORT_OF_TARGET) for row in rows))
