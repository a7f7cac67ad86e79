"""Times the exact NashConv of a network of the size that people train: three layers of 512.

python benchmarks/networks.py [--game=phantom_ttt]
"""

import itertools

import common
import numpy as np
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "phantom_ttt", "A game with information-state tensors.")


def main(_):
    common.show_machine()
    game, random, rows = hs.load_game(FLAGS.game), np.random.default_rng(0), []
    for hidden in ([], [], [512] * 3):  # The first call includes the game's set-up.
        sizes = [game.information_state_tensor_size(), *hidden, game.num_distinct_actions()]
        layers = [
            np.float32(random.normal(size=s) / s[0] ** 0.5) for s in itertools.pairwise(sizes)
        ]

        def network(tensors, masks, layers=layers):
            for layer in layers[:-1]:
                tensors = np.maximum(tensors @ layer, 0)
            odds = np.exp(tensors @ layers[-1]) * masks
            return odds / odds.sum(axis=1, keepdims=True)

        policy = hs.exploitability.NetworkPolicy(game, network)
        rows.append([hidden, f"{common.timed(hs.exploitability.nash_conv, game, policy)[0]:.1f}"])
    common.show(FLAGS.game, ["hidden layers", "s"], rows)


if __name__ == "__main__":
    app.run(main)
