"""Times the public tree on Libratus's endgames.

python benchmarks/endgames.py subgame3.txt subgame2.txt ...
"""

import os

import common
from absl import app

import open_spiel_hs as hs


def measure(path):
    setup, solver = common.timed(hs.HSDCFRSolver, path, 10**6)
    solver.run(10), solver.nash_conv()
    pace = common.in_turns(15, ours=lambda: common.seconds_per_iteration(solver))["ours"]
    figures = f"{setup:.2f}", f"{pace * 1e3:.2f}", f"{common.peak_megabytes():,.0f}"
    return [os.path.basename(path), solver._engine.needs.precision, *figures]


def main(argv):
    if len(argv) < 2:
        raise app.UsageError("Name at least one Libratus file.")
    common.show_machine()
    header = ["file", "bits", "set-up s", "ms per iteration", "peak MB"]
    common.show("Endgames", header, [common.in_fresh_process(measure, path) for path in argv[1:]])


if __name__ == "__main__":
    app.run(main)
