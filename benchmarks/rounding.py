"""Shows how far rounding alone moves the exploitability after 1,000 iterations.

    python benchmarks/rounding.py

Each run starts from the uniform policy with its last bits changed at random.
"""

import common
import numpy as np

import open_spiel_hs as hs

GAMES = (
    "kuhn",
    "goofspiel_4_li",
    "blotto",
    "leduc",
    "liars_dice_6",
    "goofspiel_5",
    "goofspiel_5_li",
    "battleship_2",
    "battleship_3",
)
ALGORITHMS = ("dcfr", "hs-dcfr", "hs-pcfr+")


def disturbed(name, tree, seed):
    solver = hs.make_solver(name, tree)
    array = solver.current_policy().action_probability_array
    array *= 1 + 2e-16 * np.random.default_rng(seed).integers(-1, 2, array.shape)
    solver.run()
    return solver.exploitability()


def main():
    rows = []
    for game in GAMES:
        tree = hs.walk_game(game)
        figures = [[disturbed(name, tree, seed) for seed in range(8)] for name in ALGORITHMS]
        rows.append([game, *(f"{min(runs):.1e} to {max(runs):.1e}" for runs in figures)])
    common.show("Eight disturbed runs", ["game", *ALGORITHMS], rows)


if __name__ == "__main__":
    main()
