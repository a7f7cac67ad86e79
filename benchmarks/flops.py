"""Solves PioSOLVER's 3-bet preset on three flops, beside another solver.

    python benchmarks/flops.py --oop=FILE --ip=FILE [--peer=COMMAND]

The peer is run as `COMMAND BOARD OOP IP POT STACK FLOP TURN RIVER RAISES BITS TARGET ITERATIONS`,
with the target as a share of the pot. It prints JSON with `iterations`, `seconds_per_iteration`,
`seconds` (from nothing, with its checks of the target) and `peak_bytes`.
"""

import json
import shlex
import subprocess
import time
from pathlib import Path

import common
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_string("oop", None, "A file with the first player's range.", required=True)
flags.DEFINE_string("ip", None, "A file with the second player's range.", required=True)
flags.DEFINE_string("peer", None, "The other solver's command.")
flags.DEFINE_list("boards", "Ks7h2d,QsJh2h,Jh8h3h", "The boards.")
flags.DEFINE_list("bits", "32,16", "The precisions.")
flags.DEFINE_list("against_hs", "", "Boards on which to time `solve` beside HS-DCFR instead.")

POT, STACK, BETS, RAISES = 180, 910, {"flop": "52%", "turn": "55%", "river": "70%"}, "45%"
TARGET = 0.005


def measured(board, ranges, bits, run):
    """Seconds from nothing, megabytes over the interpreter's, and the result of `run`."""
    small = hs.holdem.Endgame("Ks7h2d3c", ("AA", "QQ"), 2, 1, "a")
    hs.solve(small, 1, precision=bits)  # Loads the kernels.
    before, began = common.reset_peak(), time.perf_counter()
    result = run(hs.holdem.Endgame(board, ranges, POT, STACK, BETS, RAISES))
    return time.perf_counter() - began, common.peak_megabytes() - before, result


def by_solve(board, ranges, bits, target):
    def run(game):
        result = hs.solve(game, target=target * POT, precision=bits)
        return result.iterations if result.converged else None

    return measured(board, ranges, bits, run)


def by_hs(board, ranges, bits, length):
    def run(game):
        solver = hs.HSDCFRSolver(game, length, precision=bits)
        return common.timed(solver.run)[0] / length, solver.exploitability() / POT

    return measured(board, ranges, bits, run)


def beside_the_peer(board, ranges, bits):
    seconds, memory, iterations = common.in_fresh_process(by_solve, board, ranges, bits, TARGET)
    pace = common.in_fresh_process(by_hs, board, ranges, bits, iterations)[2][0]
    ours = [pace, seconds, memory]
    if not FLAGS.peer:
        return [board, bits, iterations, *(f"{x:.3g}" for x in ours)]
    words = [board, *ranges, POT, STACK, *BETS.values(), RAISES, bits, TARGET, 1000]
    peer = json.loads(subprocess.check_output([*shlex.split(FLAGS.peer), *map(str, words)]))
    theirs = peer["seconds_per_iteration"], peer["seconds"], peer["peak_bytes"] / 1e6
    speeds = [
        f"{a:.3g} / {b:.3g}: {b / a:.1f}x, {common.verdict(b / a, 1.5, 3) if bits == 32 else ''}"
        for a, b in zip(ours[:2], theirs, strict=False)
    ]
    bounds = (1, None) if bits == 32 else (1.15, 0.75)
    share = memory / theirs[2]
    memories = (
        f"{memory:.0f} / {theirs[2]:.0f}: {share:.2f}, {common.verdict(share, *bounds, True)}"
    )
    return [board, bits, f"{iterations} / {peer['iterations']}", *speeds, memories]


def beside_hs_dcfr(board, ranges, target):
    """HS-DCFR is told the shortest length that reaches the target, of those a tenth apart."""
    seconds, memory, iterations = common.in_fresh_process(by_solve, board, ranges, None, target)
    runs, length = {}, iterations
    while length not in runs:
        runs[length] = common.in_fresh_process(by_hs, board, ranges, None, length)
        reached = [n for n, run in runs.items() if run[2][1] <= target]
        if reached and len(reached) < len(runs):
            break
        length = round(length / 1.1 if reached else length * 1.1)
    best = min(reached)
    ratios = (seconds / runs[best][0], 1.25), (memory / runs[best][1], 1.5)
    shown = (f"{x:.2f}, {common.verdict(x, must, 1, True)}" for x, must in ratios)
    return [board, f"{target:.1%}", f"{iterations} / {best}", f"{seconds:.1f}", *shown]


def main(_):
    common.show_machine()
    ranges = [Path(path).read_text().strip() for path in (FLAGS.oop, FLAGS.ip)]
    if FLAGS.against_hs:
        rows = [beside_hs_dcfr(b, ranges, t) for b in FLAGS.against_hs for t in (TARGET, 0.001)]
        header = ["board", "target", "iterations", "s", "time against HS-DCFR", "memory"]
        return common.show("solve / HS-DCFR", header, rows)
    rows = [beside_the_peer(b, ranges, int(bits)) for b in FLAGS.boards for bits in FLAGS.bits]
    header = ["board", "bits", "iterations", "s per iteration", "s to 0.5%", "MB"]
    common.show("Ours / the peer's", header, rows)


if __name__ == "__main__":
    app.run(main)
