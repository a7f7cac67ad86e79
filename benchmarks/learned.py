"""Sets our trained DDCFR agent beside the published one, after 1,000 iterations.

    python benchmarks/learned.py FOLDER [--algorithm=ddcfr:WEIGHTS.json]

FOLDER holds GAME.csv files with a `ddcfr` column: the curves of github.com/rpSebastian/DDCFR.
"""

import csv
import statistics
from pathlib import Path

import common
from absl import app, flags

import open_spiel_hs as hs

flags.DEFINE_string("algorithm", "ddcfr", "The agent to measure.")
FLOOR = 1e-12  # That of the published curves.


def main(argv):
    paths = sorted(Path(argv[1]).glob("*.csv")) if len(argv) == 2 else []
    if not paths:
        raise app.UsageError("Name the folder of published curves.")
    rows, ratios = [], []
    for path in paths:
        published = float(list(csv.DictReader(path.read_text().splitlines()))[-1]["ddcfr"])
        solver = hs.make_solver(flags.FLAGS.algorithm, path.stem)
        solver.run()
        ours = max(solver.exploitability(), FLOOR)
        ratios.append(ours / published)
        rows.append([path.stem, f"{ours:.1e}", f"{published:.1e}", f"{ratios[-1]:.2f}"])
    mean = statistics.geometric_mean(ratios)
    rows.append(
        ["geometric mean", "", "", f"{mean:.2f} (within 2: {common.verdict(mean, 2, None, True)})"]
    )
    common.show("DDCFR", ["game", "ours", "published", "ratio"], rows)


if __name__ == "__main__":
    app.run(main)
