"""Solves one game, and prints its value and exploitability."""

from open_spiel_hs.base import paths
from open_spiel_hs.base.progress import ProgressBar
from open_spiel_hs.cli import options, solving
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.compiled.placement import IN_MEMORY
from open_spiel_hs.errors import InputError
from open_spiel_hs.games import loading
from open_spiel_hs.games.trees import placed, walk_game
from open_spiel_hs.policies.files import check_savable, save_policy

POSITIONAL = "game"


def define(values: Flags) -> None:
    options.text(values, "game", None, "A name from `list`, an OpenSpiel game string, or a file.")
    options.integer(values, "players", None, "The number of players, where the game has a choice.")
    options.text(values, "output", None, "Where to write the policy: a .json or .csv file.")
    options.number(values, "target", None, "Stop at this exploitability, in the game's payoffs.")
    solving.define(values)
    options.define_walk(values)
    options.switch(
        values, "public_tree", False, "Solve even a small universal_poker game without a walk."
    )
    options.switch(
        values, "structured", False, "Solve even a small game from its structure, if it has one."
    )


def _tree(values: Flags) -> GameTree:
    game = values.game
    if values.players is not None:
        game = str(loading.load_game(game, {"players": values.players}))
    engines = {"public_tree": values.public_tree, "structured": values.structured}
    if options.placement(values) != IN_MEMORY:
        tree = placed(game, options.placement(values))
    else:
        with ProgressBar("reading the game") as bar:
            tree = walk_game(game, progress=bar, **engines, **options.walk_options(values))
    if values.output is not None:
        check_savable(tree, values.output)
    return tree


def run(values: Flags) -> int:
    if not (values.game or solving.has_checkpoint(values)):
        raise InputError("No game was given. Name one, as in --game=leduc_poker.")
    plan, session = solving.plan_of(values, values.target), solving.Session(values)
    if values.output is not None:
        paths.check_writable(values.output)
    options.check_distinct(values, "game", "output", "checkpoint")
    if values.game:
        tree, outcome = session.run(plan, lambda: _tree(values))
    else:
        tree, outcome = session.reopen(lambda _: plan)
    if values.output is not None:
        with session.deliveries.attempt():
            save_policy(outcome.policy(), values.output)
    print(f"game: {str(tree.game)[:1000]}")
    print(outcome.summary)
    print("value:", ", ".join(f"{value:.9g}" for value in outcome.expected_returns))
    print(f"NashConv: {outcome.exploitability * tree.num_players:.6e}")
    print(f"exploitability: {outcome.exploitability:.6e}")
    return session.finish()
