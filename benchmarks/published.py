"""Sets our runs of APCFR+ and APDCFR+ beside the figures of Meng et al. (arXiv 2503.12770).

python benchmarks/published.py
"""

import common
from absl import app

import open_spiel_hs as hs

LEDUC = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,raiseSize=2 4,"
    "firstPlayer=1 1,maxRaises=2 2,numSuits=2,numRanks={},numHoleCards=1,numBoardCards=0 1)"
)
# After 5,000 iterations, by the number of ranks. We have them at second hand.
PUBLISHED = {
    "apcfr+": {5: 4.8e-6, 9: 4.0e-5, 13: 1.5e-5},
    "apdcfr+": {5: 3.7e-6, 9: 3.4e-6, 13: 3.0e-6},
}


def main(_):
    rows = []
    for name, figures in PUBLISHED.items():
        for ranks, theirs in figures.items():
            solver = hs.make_solver(name, LEDUC.format(ranks))
            solver.run(5000)
            ours = solver.nash_conv()
            rows.append([name, ranks, f"{ours:.1e}", f"{theirs:.1e}", f"{ours / theirs:.1f}"])
    common.show("Leduc", ["rule", "ranks", "our NashConv", "published", "ratio"], rows)


if __name__ == "__main__":
    app.run(main)
