"""Tracks the exploitability of OpenSpiel's MCCFR as it learns, with one changed import."""

import sys
import time

import pyspiel
from absl import app, flags

import open_spiel_hs
from open_spiel_hs import exploitability  # Was: from open_spiel.python.algorithms import ...

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "leduc_poker", "Name of the game.")
flags.DEFINE_integer("iterations", 10_000, "Number of iterations.", lower_bound=1)
flags.DEFINE_integer("print_freq", 1000, "How often to print NashConv.", lower_bound=1)


def main(_: list[str]) -> None:
    try:
        game = open_spiel_hs.load_game(FLAGS.game)
        learner = pyspiel.ExternalSamplingMCCFRSolver(game, seed=0)
        for iteration in range(1, FLAGS.iterations + 1):
            learner.run_iteration()
            if iteration % FLAGS.print_freq == 0:
                began = time.perf_counter()
                nash_conv = exploitability.nash_conv(game, learner.average_policy())
                seconds = time.perf_counter() - began
                print(f"Iteration {iteration} NashConv {nash_conv:.6f} (scored in {seconds:.3f} s)")
    except open_spiel_hs.InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    app.run(main)
