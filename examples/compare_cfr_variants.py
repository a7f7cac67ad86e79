"""Compares the HS solvers with earlier CFR variants, and with OpenSpiel's own."""

import sys

from absl import app, flags

import open_spiel_hs

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "leduc_poker", "Name of the game.")
flags.DEFINE_list(
    "algorithms",
    "openspiel-dcfr,openspiel-cpp-cfr+,cfr+,dcfr,pcfr+,hs-dcfr,hs-pcfr+,auto",
    "Names from `open-spiel-hs list`.",
)
flags.DEFINE_integer("iterations", 1000, "Number of iterations.")
flags.DEFINE_float("time_limit", 3, "Seconds for each of OpenSpiel's own solvers.")
flags.DEFINE_string("plot", None, "An image file to draw the curves to.")


def main(_: list[str]) -> None:
    try:
        comparison = open_spiel_hs.compare(
            FLAGS.game, FLAGS.algorithms, FLAGS.iterations, time_limit=FLAGS.time_limit
        )
        print(comparison)
        if FLAGS.plot:
            comparison.plot(FLAGS.plot, x="seconds")
    except open_spiel_hs.InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    app.run(main)
