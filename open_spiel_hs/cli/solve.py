"""Solves one game, and prints its value and exploitability."""

from open_spiel_hs.base import paths
from open_spiel_hs.cli import options, solving
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.cli.progress import ProgressBar
from open_spiel_hs.errors import InputError
from open_spiel_hs.games import loading
from open_spiel_hs.games.trees import walk_game
from open_spiel_hs.policies.files import save_policy

POSITIONAL = "game"


def define(values: Flags) -> None:
    options.text(values, "game", None, "A name from `list`, an OpenSpiel game string, or a file.")
    options.integer(values, "players", None, "The number of players, where the game has a choice.")
    options.text(values, "output", None, "Where to write the policy: a .json or .csv file.")
    solving.define(values)
    options.define_walk(values)


def run(values: Flags) -> int:
    if not values.game:
        raise InputError("No game was given. Name one, as in --game=leduc_poker.")
    session = solving.Session(values)
    if values.output is not None:
        if loading.is_endgame_file(values.game):
            raise InputError(
                "To export an endgame's strategy, use `open-spiel-hs holdem --output`."
            )
        paths.check_writable(values.output)
    options.check_distinct(values, "game", "output", "checkpoint")
    game = values.game
    if values.players is not None:
        game = str(loading.load_game(game, {"players": values.players}))
    with ProgressBar("walking the tree") as bar:
        tree = walk_game(game, progress=bar, **options.walk_options(values))
    outcome = session.run(tree)
    if values.output is not None:
        save_policy(outcome.policy(), values.output)
    print(f"game: {tree.game}")
    print(outcome.summary)
    print("value:", ", ".join(f"{value:.9g}" for value in outcome.expected_returns))
    print(f"NashConv: {outcome.exploitability * tree.num_players:.6e}")
    print(f"exploitability: {outcome.exploitability:.6e}")
    return session.exit_status
