"""Monte Carlo CFR: its speed beside OpenSpiel's, and what its options and schedules gain.

python benchmarks/sampling.py [--iterations=1000000] [--seeds=3]
"""

import math
import statistics

import common
import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import external_sampling_mccfr, outcome_sampling_mccfr

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_integer("iterations", 1_000_000, "The length of a run.")
flags.DEFINE_integer("seeds", 3, "Each exploitability is the median of so many runs.")

GAMES = ("leduc_poker", "liars_dice")
SELDOM_REPEATS = "oh_hell(num_tricks_fixed=3)"
PEERS = {
    "external": (
        pyspiel.ExternalSamplingMCCFRSolver,
        external_sampling_mccfr.ExternalSamplingSolver,
    ),
    "outcome": (pyspiel.OutcomeSamplingMCCFRSolver, outcome_sampling_mccfr.OutcomeSamplingSolver),
}
SCHEDULES = {
    "none": None,
    "linear": hs.Schedule(1, 1, 1),
    "weights t only": hs.Schedule(math.inf, math.inf, 1),
    "dcfr": "dcfr",
    "hs15": "hs15",
    "hs30": "hs30",
}


def speeds():
    """Ours is from nothing, so it includes meeting the histories. `iteration()` is timed later."""
    for name in (*GAMES, SELDOM_REPEATS):
        game, length = pyspiel.load_game(name), FLAGS.iterations if name in GAMES else 300
        for kind, (cpp, python) in PEERS.items():
            solver = hs.make_solver(f"{kind}-mccfr", game, seed=0)
            ours = common.timed(solver.run, length)[0] / length
            steps = solver.iteration, cpp(game).run_iteration, python(game).iteration
            loop, *theirs = (common.seconds_per_call(step, 2) for step in steps)
            bounds = ({"external": 10, "outcome": 5}[kind], 40), (100, 500)
            bounds = bounds if name in GAMES else ((None, 1), (1, None))
            cells = (
                f"{t / ours:.3g} ({common.verdict(t / ours, *b)})"
                for t, b in zip(theirs, bounds, strict=True)
            )
            yield [name, kind, f"{ours * 1e6:.3g}", f"{loop * 1e6:.3g}", *cells]


def exploitabilities(tree, lengths, **options):
    """The median over seeds, at each length."""
    runs = []
    for seed in range(FLAGS.seeds):
        solver = hs.external_sampling_mccfr.ExternalSamplingSolver(
            tree, seed=seed, num_iterations=lengths[-1], **options
        )
        runs.append(
            [(solver.run(n - solver.iterations_done), solver.exploitability())[1] for n in lengths]
        )
    return list(map(statistics.median, zip(*runs, strict=True)))


def main(_):
    common.show_machine()
    hs.make_solver("external-mccfr", "kuhn").run(1)  # Loads the kernel.
    header = ["game", "sampling", "µs, run", "µs, iteration()", "over C++", "over Python"]
    common.show("Iterations a second", header, list(speeds()))
    n = FLAGS.iterations
    for name in ("leduc_poker", "liars_dice(dice_sides=5)"):
        tree, rows = hs.walk_game(name), []
        for label, schedule in SCHEDULES.items():
            found = (
                exploitabilities(tree, [n], schedule=schedule, stratified=s) for s in (False, True)
            )
            rows.append([label, *(f"{figures[0]:.2e}" for figures in found)])
        common.show(f"{name}, after {n:,}", ["schedule", "plain draws", "stratified"], rows)
        lengths = [round(n * 2 ** (k / 4)) for k in range(-28, 1)]
        best = exploitabilities(tree, lengths, schedule=SCHEDULES["linear"], stratified=True)
        reached = (t for t, e in zip(lengths, best, strict=True) if e <= float(rows[0][1]))
        share = next(reached, math.inf) / n
        verdict = common.verdict(share, 1 / 5, 1 / 20, lower_is_better=True)
        print(f"stratified-mccfr needs {share:.3f} of the default's iterations: {verdict}")


if __name__ == "__main__":
    app.run(main)
