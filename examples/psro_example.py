"""Runs OpenSpiel's own PSRO with our best response, aggregation and scoring, or with its own."""

import time

import numpy as np
import pyspiel
from absl import app, flags
from open_spiel.python import algorithms, policy
from open_spiel.python.algorithms import (  # noqa: F401  (`algorithms` gets them as attributes)
    best_response,
    expected_game_score,
    exploitability,
    policy_aggregator,
)

import open_spiel_hs as hs

GAME = flags.DEFINE_string("game", "leduc_poker", "An OpenSpiel game.")
ITERATIONS = flags.DEFINE_integer("iterations", 8, "Best responses for each player.", lower_bound=1)
TOOLS = flags.DEFINE_enum("tools", "ours", ["ours", "openspiel"], "Whose exact tools to use.")


def main(_):
    try:
        from open_spiel.python.algorithms.psro_v2 import psro_v2
    except ImportError as error:
        raise hs.InputError(
            f"OpenSpiel's PSRO needs more: run `pip install {error.name}`."
        ) from None
    tools = hs if TOOLS.value == "ours" else algorithms
    game, began = hs.load_game(GAME.value), time.perf_counter()
    players = range(game.num_players())

    def mix(policies, weights):
        return tools.policy_aggregator.PolicyAggregator(game).aggregate(players, policies, weights)

    def oracle(game, requests, **_):
        first = requests[0][0]
        mixed = mix(first["total_policies"], first["probabilities_of_playing_policies"])
        return [[tools.best_response.BestResponsePolicy(game, p, mixed)] for p in players]

    class ExactPSRO(psro_v2.PSROSolver):
        def sample_episodes(self, policies, num_episodes):
            return tools.expected_game_score.policy_value(game.new_initial_state(), policies)

    np.random.seed(0)
    solver = ExactPSRO(
        game,
        oracle,
        sims_per_entry=1,
        initial_policies=[policy.TabularPolicy(game)] * len(players),
        training_strategy_selector="probabilistic",
        meta_strategy_method="prd",
        prd_iterations=1000,
        sample_from_marginals=True,
    )
    for iteration in range(1, ITERATIONS.value + 1):
        solver.iteration()
        mixed = mix(solver.get_policies(), solver.get_meta_strategies())
        print(f"Iteration {iteration} NashConv {tools.exploitability.nash_conv(game, mixed):.6f}")
    print(f"{time.perf_counter() - began:.2f} s with the tools of {TOOLS.value}")


if __name__ == "__main__":
    try:
        app.run(main)
    except (hs.InputError, pyspiel.SpielError) as error:
        raise SystemExit(f"error: {error}") from None
