"""Solves a game with HS-DCFR or HS-PCFR+, and checks the result with OpenSpiel."""

import math
import sys

import pyspiel
from absl import app, flags
from open_spiel.python.algorithms import exploitability

import open_spiel_hs

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "kuhn_poker", "Name of the game.")
flags.DEFINE_integer("players", None, "Number of players, where the game has a choice.")
flags.DEFINE_string("algorithm", "hs-dcfr", "hs-dcfr, hs-pcfr+, or a baseline such as dcfr.")
flags.DEFINE_string("schedule", None, "A schedule, such as hs15. The HS default is hs30.")
flags.DEFINE_integer("seed", None, "For a sampling algorithm, such as external-mccfr.")
flags.DEFINE_integer("iterations", 1000, "Number of iterations.", lower_bound=1)
flags.DEFINE_integer("print_freq", 100, "How often to print the exploitability.", lower_bound=1)

# OpenSpiel's best response takes about a second for this many histories.
MOST_HISTORIES_TO_CONFIRM = 30_000


def sample(game: pyspiel.Game) -> None:
    """A sampling solver needs no walk, so it takes games that are too large to score."""
    solver = open_spiel_hs.make_solver(
        FLAGS.algorithm, game, FLAGS.iterations, schedule=FLAGS.schedule, seed=FLAGS.seed
    )
    no_figure = ""
    while solver.iterations_done < FLAGS.iterations:
        solver.run(min(FLAGS.print_freq, FLAGS.iterations - solver.iterations_done))
        try:
            figure = "" if no_figure else f" exploitability {solver.exploitability():.6e}"
        except open_spiel_hs.GameError as error:
            figure, no_figure = "", str(error)
        print(f"Iteration {solver.iterations_done}{figure}")
    print(no_figure or f"Exploitability: {solver.exploitability():.6e}")


def solve() -> None:
    game = open_spiel_hs.load_game(
        FLAGS.game, {} if FLAGS.players is None else {"players": FLAGS.players}
    )
    if "mccfr" in FLAGS.algorithm.lower():
        return sample(game)
    tree = open_spiel_hs.walk_game(game)
    solver = open_spiel_hs.make_solver(
        FLAGS.algorithm, tree, FLAGS.iterations, schedule=FLAGS.schedule, seed=FLAGS.seed
    )

    while solver.iteration < FLAGS.iterations:
        solver.run(min(FLAGS.print_freq, FLAGS.iterations - solver.iteration))
        print(f"Iteration {solver.iteration} exploitability {solver.exploitability():.6e}")
    print("Game value:", ", ".join(f"{value:.6f}" for value in solver.expected_returns()))

    check = "too large to confirm with OpenSpiel's nash_conv"
    if not tree.perfect_recall:
        check = "an upper bound, since the game has imperfect recall"
    elif tree.num_histories <= MOST_HISTORIES_TO_CONFIRM:
        try:
            theirs = exploitability.nash_conv(game, solver.average_policy()) / game.num_players()
            agree = math.isclose(theirs, solver.exploitability(), rel_tol=1e-6, abs_tol=1e-12)
            check = (
                f"{'confirmed by' if agree else 'DIFFERS from'} OpenSpiel's nash_conv: {theirs:.6e}"
            )
        except RecursionError:
            check = "too deep to confirm with OpenSpiel's nash_conv"
    print(f"Exploitability: {solver.exploitability():.6e} ({check})")


def main(_: list[str]) -> None:
    try:
        solve()
    except open_spiel_hs.InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    app.run(main)
