"""Times the hold'em engine on Libratus's endgames, in yardsticks.

    python benchmarks/endgames.py subgame3.txt subgame2.txt ...

A yardstick is one iteration of OpenSpiel's C++ CFR+ on Leduc, measured in the same run.
"""

import os

import common
from absl import app

import open_spiel_hs as hs

# postflop-solver (float32), on a machine of this kind: 1.39 ms and 36 ms, with a yardstick of 19.7.
POSTFLOP_SOLVER = {"subgame3.txt": 0.07, "subgame2.txt": 1.85}


def measure(path):
    setup, solver = common.timed(hs.HSDCFRSolver, path, 10**6)
    solver.run(10), solver.nash_conv()
    times = common.in_turns(
        15, ours=lambda: common.seconds_per_iteration(solver), yardstick=common.yardstick()
    )
    name, ratio = os.path.basename(path), times["ours"] / times["yardstick"]
    theirs = POSTFLOP_SOLVER.get(name)
    return [
        name,
        f"{setup:.2f}",
        f"{times['ours'] * 1e3:.2f}",
        f"{ratio:.3f}",
        theirs or "",
        f"{theirs / ratio:.1f}x, {common.verdict(theirs / ratio, 1, 2)}" if theirs else "",
        f"{common.peak_megabytes():,.0f}",
    ]


def main(argv):
    if len(argv) < 2:
        raise app.UsageError("Name at least one Libratus file.")
    common.show_machine()
    header = [
        "file",
        "set-up s",
        "ms per iteration",
        "yardsticks",
        "postflop-solver",
        "speed-up",
        "peak MB",
    ]
    common.show("Endgames", header, [common.in_fresh_process(measure, path) for path in argv[1:]])


if __name__ == "__main__":
    app.run(main)
