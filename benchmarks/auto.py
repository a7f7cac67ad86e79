"""Times `solve` beside the plain LP and the best of the paper's four HS variants in hindsight.

python benchmarks/auto.py [--sets=paper,others] [--games=leduc,...]

An HS variant is charged for one run, of the best of the horizons 25, 35, 50, 71 and so on. The
plain LP is PIQP on the whole program, in this process, with the building of its matrices.
"""

import itertools
import math
import statistics

import common
from absl import app, flags

import open_spiel_hs as hs
from open_spiel_hs.compiled.engine import EngineSpec
from open_spiel_hs.games.loading import PAPER_GAMES
from open_spiel_hs.methods.lp import backends
from open_spiel_hs.methods.lp.formulation import LinearProgram
from open_spiel_hs.methods.lp.game_matrices import GameMatrices

FLAGS = flags.FLAGS
flags.DEFINE_list("sets", "paper,others", "Which sets of games to run.")
flags.DEFINE_list("games", None, "Only these of them.")
flags.DEFINE_float("time_limit", 30, "The longest run of an HS variant, in seconds.")

VARIANTS = ("hs-dcfr:hs30", "hs-pcfr+:hs30", "hs-dcfr:hs15", "hs-pcfr+:hs15")
TARGETS = (1e-3, 1e-5, 1e-9)
SHORTEST = 0.01  # A cell has no ratio if both sides take fewer seconds, which are mostly noise.


def plain_lp(tree):
    """Its exploitability."""
    program = LinearProgram(GameMatrices(tree))
    plans = sum(program.plans(*backends.solve(*program.problem())))
    return tree.new_engine(EngineSpec(1)).evaluate(tree.pooled(plans)).exploitability


def rivals(tree):
    """The LP's seconds, and for each target the quickest rival's seconds and name."""
    lp_seconds, reached = common.timed(plain_lp, tree)
    best = {t: (lp_seconds if reached <= t else math.inf, "LP") for t in TARGETS}
    for variant in VARIANTS:
        for step in itertools.count():
            solver = hs.make_solver(variant, tree, round(25 * 2 ** (step / 2)))
            seconds, reached = common.timed(solver.run)[0], solver.exploitability()
            best |= {t: min(best[t], (seconds, variant)) for t in TARGETS if reached <= t}
            if 1.4 * seconds > min(FLAGS.time_limit, max(best.values())[0]):
                break
    return lp_seconds, best


def solve_seconds(tree, target):
    def once():
        seconds, result = common.timed(hs.solve, tree, target=target, time_limit=200)
        return seconds if result.converged else math.inf

    first = once()
    return first if first > 1 else statistics.median([first, once(), once()])


def main(_):
    common.show_machine()
    hs.solve("leduc", target=1e-9)  # Loads the kernels.
    rows, ratios = [], []
    for title in FLAGS.sets:
        for label, name in {"paper": PAPER_GAMES, "others": common.OTHER_GAMES}[title].items():
            if FLAGS.games and label not in FLAGS.games:
                continue
            tree = hs.walk_game(name)
            lp_seconds, best = rivals(tree)
            row = [label]
            for target, (theirs, who) in best.items():
                ours = solve_seconds(tree, target)
                row.append(f"{ours:.3f} / {theirs:.3f} {who[:7]}")
                if max(ours, theirs) >= SHORTEST and theirs < math.inf:
                    ratios.append(ours / theirs)
                    row[-1] += f" = {ratios[-1]:.2f}"
            rows.append([*row, f"{solve_seconds(tree, 1e-12):.3f}", f"{lp_seconds:.3f}"])
    header = [
        "game",
        *(f"s to {t:.0e}: solve / rival" for t in TARGETS),
        "s to 1e-12",
        "plain LP s",
    ]
    common.show("Time to a target", header, rows)
    print(f"{len(ratios)} of {len(rows) * len(TARGETS)} cells have a ratio.")
    for name, value, must, goal in (
        ("worst", max(ratios), 2.5, 1),
        ("geometric mean", statistics.geometric_mean(ratios), 1.5, 0.5),
    ):
        print(f"{name}: {value:.2f}, {common.verdict(value, must, goal, lower_is_better=True)}")


if __name__ == "__main__":
    app.run(main)
