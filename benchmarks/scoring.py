"""Times `exploitability.nash_conv` of a `TabularPolicy`, beside OpenSpiel's.

python benchmarks/scoring.py [--games=leduc,liars_dice_6]
"""

import functools

import common
from absl import app, flags
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_list("games", "kuhn,leduc,liars_dice_4,liars_dice_6", "The games.")


def measure(name):
    game = hs.load_game(name)
    table = policy.TabularPolicy(game).copy_with_noise(0.5, 1.0)
    score = functools.partial(hs.exploitability.nash_conv, game, table)
    first, later = common.timed(score)[0], common.seconds_per_call(score)
    theirs = common.seconds_per_call(lambda: exploitability.nash_conv(game, table))
    times = (f"{seconds * 1e3:,.3f}" for seconds in (first, later, theirs))
    return [name, *times, f"{theirs / later:,.0f}x, {common.verdict(theirs / later, 1000)}"]


def main(_):
    common.show_machine()
    hs.CFRSolver("kuhn").nash_conv()  # Loads the kernels.
    header = ["game", "first call, ms", "later calls, ms", "OpenSpiel, ms", "speed-up"]
    common.show("NashConv", header, map(measure, FLAGS.games))


if __name__ == "__main__":
    app.run(main)
