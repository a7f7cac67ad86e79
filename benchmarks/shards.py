"""Times one flop in memory, on a disk and on a cluster of two workers on this machine.

    python benchmarks/shards.py --oop=FILE --ip=FILE [--storage_dir=FOLDER]

With --parts=beyond_memory, run it under a memory limit, such as a control group's. It then solves
the flop on the disk alone, and compares the game's size with that limit.
"""

import os
import tempfile
import time
from pathlib import Path

import common
import distributed
import psutil
from absl import app, flags

import open_spiel_hs as hs
from open_spiel_hs.base import machine

FLAGS = flags.FLAGS
flags.DEFINE_string("oop", None, "A file with the first player's range.", required=True)
flags.DEFINE_string("ip", None, "A file with the second player's range.", required=True)
flags.DEFINE_string("storage_dir", tempfile.gettempdir(), "A folder on the disk to measure.")
flags.DEFINE_list("parts", "fits", "fits, beyond_memory, or both.")
flags.DEFINE_integer("iterations", 40, "How many to time in each run.")
flags.DEFINE_integer("rounds", 2, "How many runs of each kind. They take turns.")

BETS = {"flop": "52%", "turn": "55%", "river": "70%"}


def run(ranges, iterations, **place):
    """Returns the seconds and bytes of an iteration, the peak megabytes, and the NashConv."""
    game = hs.holdem.Endgame("Ks7h2d", ranges, 180, 910, BETS, "45%")
    solver = hs.HSDCFRSolver(game, iterations + 2, precision=32, **place)
    solver.run(2)
    tree = solver._run.tree
    cluster = tree.cluster if "scheduler" in place else None
    before = cluster.bytes_exchanged if cluster else 0
    seconds = common.timed(solver.run)[0] / iterations
    exchanged = (cluster.bytes_exchanged - before) / iterations if cluster else 0
    nash_conv = solver.nash_conv()
    size = tree.vector_bytes(solver._engine.needs)
    return seconds, exchanged, common.peak_megabytes(), nash_conv, size


def on_two_workers(ranges):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, memory_limit="6GB", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        with common.fresh_process() as process:
            arguments = ranges, FLAGS.iterations
            found = process.submit(run, *arguments, scheduler=cluster.scheduler_address).result()
        peaks = client.run(common.peak_megabytes).values()
    return *found[:2], max(found[2], *peaks), *found[3:]


def fits(ranges):
    def here(**place):
        with common.fresh_process() as process:
            return process.submit(run, ranges, FLAGS.iterations, **place).result()

    kinds = {
        "one process": here,
        "two workers": lambda: on_two_workers(ranges),
        "on disk": lambda: here(storage_dir=FLAGS.storage_dir),
    }
    rounds = [{name: measure() for name, measure in kinds.items()} for _ in range(FLAGS.rounds)]
    means = {n: [sum(r[n][i] for r in rounds) / len(rounds) for i in range(3)] for n in kinds}
    rows = [
        [n, f"{s:.3f}", f"{b / 1e6:.2f}", f"{mb:.0f}", rounds[0][n][3]]
        for n, (s, b, mb) in means.items()
    ]
    common.show("Ks7h2d", ["", "s an iteration", "MB exchanged", "peak MB", "NashConv"], rows)
    for what, name, column, bounds in (
        ("time", "two workers", 0, (1.3, 1.05)),
        ("memory", "two workers", 2, (0.65, 0.55)),
        ("time", "on disk", 0, (1.3, 1.05)),
    ):
        ratio = means[name][column] / means["one process"][column]
        print(f"{name}, {what}: {ratio:.2f}x, {common.verdict(ratio, *bounds, True)}")


def streaming_seconds(num_bytes):
    """How long the disk takes to write so much in order, and to read it back."""
    block, began = os.urandom(2**24), time.perf_counter()
    with tempfile.TemporaryFile(dir=FLAGS.storage_dir) as file:
        for _ in range(num_bytes // len(block)):
            file.write(block)
        file.flush()
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.seek(0)
        while file.read(len(block)):
            pass
    return time.perf_counter() - began


def beyond_memory(ranges):
    allowed = machine.available_memory() + psutil.Process().memory_info().rss
    seconds, _, _, nash_conv, size = run(ranges, FLAGS.iterations, storage_dir=FLAGS.storage_dir)
    streaming = streaming_seconds(size)
    print(f"The arrays take {size / 1e9:.2f} GB, and the process may use {allowed / 1e9:.2f} GB.")
    print(f"An iteration takes {seconds:.2f} s. NashConv is {nash_conv}.")
    print(f"Writing and reading them in order takes {streaming:.2f} s: {seconds / streaming:.2f}x.")


def main(_):
    common.show_machine()
    ranges = tuple(Path(path).read_text() for path in (FLAGS.oop, FLAGS.ip))
    for part in FLAGS.parts:
        {"fits": fits, "beyond_memory": beyond_memory}[part](ranges)


if __name__ == "__main__":
    app.run(main)
