"""Compares `solve` with the best of the paper's four HS variants, chosen in hindsight.

python benchmarks/auto.py [--sets=paper,unseen] [--endgames=FILE,...]
"""

import math
import os
import statistics

import common
from absl import app, flags

import open_spiel_hs as hs
from open_spiel_hs.experiments.tables import FLOOR
from open_spiel_hs.games.loading import PAPER_GAMES

FLAGS = flags.FLAGS
flags.DEFINE_list("sets", "paper,unseen", "Which sets of games to run.")
flags.DEFINE_list("endgames", "", "Libratus files. Their figures are shares of the pot.")
flags.DEFINE_integer("iterations", 1000, "For the comparison at equal iterations.")
flags.DEFINE_float("time_limit", 5, "Seconds in which to reach each target.")

VARIANTS = ("hs-dcfr:hs30", "hs-dcfr:hs15", "hs-pcfr+:hs30", "hs-pcfr+:hs15")
TARGETS = (1e-4, 1e-6, 1e-9)
# None of these was run before the method and its constants were fixed.
UNSEEN = {
    "dark_hex": "dark_hex(num_rows=3,num_cols=2)",
    "oshi_zumo": "oshi_zumo(coins=6,size=2,horizon=6,min_bid=1)",
    "random_goofspiel": "goofspiel(num_cards=4,imp_info=True,points_order=random)",
    "large_blotto": "blotto(coins=9,fields=4)",
    "no_limit_leduc": (
        "universal_poker(betting=nolimit,bettingAbstraction=fcpa,numPlayers=2,numRounds=2,"
        "blind=1 1,firstPlayer=1 1,numSuits=2,numRanks=4,numHoleCards=1,numBoardCards=0 1,"
        "stack=30 30)"
    ),
}


def run(variant, tree, iterations):
    """(Exploitability, seconds)."""
    solver = hs.make_solver(variant, tree, iterations)
    seconds, _ = common.timed(solver.run)
    return solver.exploitability(), seconds


def variant_times(tree, unit, pace):
    """For each target, the quickest run that reaches it, of any variant and any doubled horizon."""
    best = dict.fromkeys(TARGETS, math.inf)
    for variant in VARIANTS:
        n = 25
        while n * pace <= min(FLAGS.time_limit, max(best.values())):
            exploitability, seconds = run(variant, tree, n)
            best |= {t: min(best[t], seconds) for t in TARGETS if exploitability <= t * unit}
            n *= 2
    return best


def measure(label, name):
    tree = hs.walk_game(name)
    unit, n = getattr(tree.game, "pot", 1), FLAGS.iterations
    hs.solve(tree, 1)  # Loads the kernels.
    runs = {variant: run(variant, tree, n) for variant in VARIANTS}
    ours = hs.solve(tree, n)
    pace = statistics.median(seconds / n for _, seconds in runs.values())
    rivals = VARIANTS if ours.seconds < 20 else [min(runs, key=runs.get)]
    equal_time = min(run(v, tree, max(1, round(ours.seconds / pace)))[0] for v in rivals)
    figures = [x / unit for x in (ours.exploitability, min(runs.values())[0], equal_time)]

    theirs = variant_times(tree, unit, pace)
    history = hs.solve(tree, target=min(TARGETS) * unit, time_limit=FLAGS.time_limit).history
    times = []
    for target in TARGETS:
        reached = min(
            (p.seconds for p in history if p.exploitability <= target * unit), default=math.inf
        )
        times.append(
            " / ".join("-" if t == math.inf else f"{t:.2g}" for t in (reached, theirs[target]))
        )
    cost = [f"{ours.seconds:.2f}", f"{ours.fit_seconds / ours.seconds:.0%}"]
    return figures, [label, *(f"{x:.1e}" for x in figures), *cost, *times]


def main(_):
    common.show_machine()
    sets = {name: {"paper": PAPER_GAMES, "unseen": UNSEEN}[name] for name in FLAGS.sets}
    if FLAGS.endgames:
        sets["endgames"] = {os.path.basename(path): path for path in FLAGS.endgames}
    header = ["game", "solve", "HS, equal iterations", "HS, equal time", "s", "fitting"]
    header += [f"s to {target:.0e}" for target in TARGETS]
    for title, games in sets.items():
        figures, rows = zip(*(measure(*game) for game in games.items()), strict=True)
        common.show(f"{title} (times are solve / HS)", header, rows)
        for column, kind in ((1, "iterations"), (2, "time")):
            gains = [f[column] / max(f[0], FLOOR) for f in figures if f[column] > 1e-14]
            losses = [
                row[0] for f, row in zip(figures, rows, strict=True) if f[0] > f[column] + FLOOR
            ]
            mean = (
                f"{statistics.geometric_mean(gains):,.1f}x over {len(gains)}" if gains else "none"
            )
            print(f"\nAt equal {kind}: mean gain {mean}; losses: {', '.join(losses) or 'none'}")


if __name__ == "__main__":
    app.run(main)
