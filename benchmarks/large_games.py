"""Compares algorithms on the classical phantom games, and finds each large game's value.

python benchmarks/large_games.py [--parts=algorithms,values] [--time_limit=SECONDS]

The game's value lies between what the first player's policy guarantees and what the second
player's concedes. Both are measured by exact best responses.
"""

import warnings

import common
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_list("parts", "algorithms,values", "Which tables to make.")
flags.DEFINE_integer("iterations", 1000, "The length of each algorithm's run, as in the paper.")
flags.DEFINE_float("time_limit", 240, "The most seconds that `solve` spends on each value.")

CLASSICAL = ("phantom_ttt", "dark_hex")
OTHERS = (
    "phantom_ttt(gameversion=abrupt)",
    "dark_hex(gameversion=adh)",
    "liars_dice(numdice=2,dice_sides=5)",
    "goofspiel(num_cards=6,imp_info=True)",
    "battleship(board_height=6,board_width=6,ship_sizes=[2],ship_values=[1],num_shots=2,"
    "allow_repeated_shots=False)",
)
SCHEDULED = ("hs-dcfr:hs30", "hs-dcfr:hs15", "hs-pcfr+:hs30", "hs-pcfr+:hs15")
BASELINES = ("cfr+", "dcfr", "ddcfr", "pcfr+", "dpcfr+")
OURS = ("anytime", "anytime-p")
warnings.filterwarnings("ignore", "Classical dark_hex")


def final_exploitability(algorithm, tree):
    solver = hs.make_solver(algorithm, tree, FLAGS.iterations)
    solver.run(FLAGS.iterations)
    return f"{solver.exploitability():.1e}"


def algorithms():
    trees = [hs.walk_game(name) for name in CLASSICAL]
    rows = [
        [algorithm, *(final_exploitability(algorithm, tree) for tree in trees)]
        for algorithm in (*SCHEDULED, *BASELINES, *OURS)
    ]
    title = f"Exploitability after {FLAGS.iterations:,} iterations"
    common.show(title, ["algorithm", *CLASSICAL], rows)


def value_row(name, time_limit):
    tree = hs.walk_game(name)
    result = hs.solve(tree, target=1e-10, time_limit=time_limit)
    gains = hs.exploitability.nash_conv(tree, result.policy, False).player_improvements
    value = result.expected_returns[0]
    bounds = f"{value - gains[1]:.12f}", f"{value + gains[0]:.12f}"
    return [name, *bounds, f"{result.nash_conv:.1e}", result.iterations, f"{result.seconds:.0f}"]


def values():
    rows = [
        common.in_fresh_process(value_row, name, FLAGS.time_limit) for name in CLASSICAL + OTHERS
    ]
    header = ["game", "at least", "at most", "NashConv", "iterations", "s"]
    common.show("The first player's value", header, rows)


def main(_):
    common.show_machine()
    for part in FLAGS.parts:
        {"algorithms": algorithms, "values": values}[part]()


if __name__ == "__main__":
    app.run(main)
