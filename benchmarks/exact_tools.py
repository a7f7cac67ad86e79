"""Times each drop-in for OpenSpiel's exact tools beside OpenSpiel's own, once the game is walked.

python benchmarks/exact_tools.py
"""

import importlib

import common
import numpy as np
import pyspiel
from absl import app
from open_spiel.python import policy as policy_lib

import open_spiel_hs as hs

# With six sides, OpenSpiel's MMD would need 10 GB for its dense matrices.
GAMES = ("leduc_poker", "liars_dice(dice_sides=5)")


def calls(game):
    """By module: from that module, the function to time."""
    first, second = (
        policy_lib.TabularPolicy(game).copy_with_noise(1, 1, np.random.RandomState(seed))
        for seed in range(2)
    )
    start, pools, odds = game.new_initial_state(), [[first, second]] * 2, [[0.3, 0.7]] * 2
    return {
        "best_response": lambda m: lambda: m.BestResponsePolicy(game, 0, first).value(start),
        "expected_game_score": lambda m: lambda: m.policy_value(start, [first, second]),
        "policy_aggregator": lambda m: (
            lambda: m.PolicyAggregator(game).aggregate([0, 1], pools, odds)
        ),
        "fictitious_play": lambda m: m.XFPSolver(game).iteration,
        "cfr_br": lambda m: m.CFRBRSolver(game).evaluate_and_update_policy,
        "mmd_dilated": lambda m: m.MMDDilatedEnt(game, 0.1).update_sequences,
    }


def main(_):
    common.show_machine()
    rows = []
    for name in GAMES:
        for module, make in calls(pyspiel.load_game(name)).items():
            ours = make(getattr(hs, module))
            theirs = make(importlib.import_module(f"open_spiel.python.algorithms.{module}"))
            ours()
            seconds = [common.seconds_per_call(call, 0.5) for call in (ours, theirs)]
            ratio = seconds[1] / seconds[0]
            figures = *(f"{1e3 * s:.3g}" for s in seconds), f"{ratio:,.0f}"
            rows.append([name, module, *figures, common.verdict(ratio, 100, 1000)])
    common.show(
        "Exact tools", ["game", "module", "ours, ms", "OpenSpiel, ms", "speed-up", ""], rows
    )


if __name__ == "__main__":
    app.run(main)
