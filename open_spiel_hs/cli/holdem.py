"""Solves a hold'em endgame, from a Libratus file or from a board and ranges."""

from typing import Any

from open_spiel_hs.base import checks, figures, paths
from open_spiel_hs.cli import holdem_boards, holdem_flags, holdem_text, options, solving
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.errors import InputError
from open_spiel_hs.games.trees import walk_game
from open_spiel_hs.holdem import Endgame, Spot, spot
from open_spiel_hs.holdem.lines import follow_line
from open_spiel_hs.policies.convert import with_locks
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.solvers.sessions import RunRequest

POSITIONAL = "file"


def define(values: Flags) -> None:
    holdem_flags.define(values)
    options.switch(values, "estimate", False, "Print the tree and its memory, and do not solve.")
    options.text(values, "line", "", "The decision to show, such as 'x b50% c 9s'.")
    options.integer(
        values, "hands", 20, "If given, print that many single hands, not classes; 0 for all."
    )
    options.text(
        values, "output", None, "Where to write every hand's strategy and EV: .json or .csv."
    )
    options.text(values, "grid", None, "Where to draw the 13x13 grid: .png, .svg or .pdf.")
    solving.define(values)
    holdem_boards.define(values)


def _plan(values: Flags, game: object) -> RunRequest:
    if not isinstance(game, Endgame):
        raise InputError(f"{values.checkpoint} is not a hold'em solve. Use `open-spiel-hs solve`.")
    if game.stack or values.line or values.output or values.grid:
        follow_line(game.setup, values.line)
    return solving.plan_of(values, holdem_flags.target(values, game))


def run(values: Flags) -> int:
    if values.boards is not None:
        return holdem_boards.run(values)
    holdem_boards.check_unused(values)
    checks.whole_number("--hands", values.hands, 0)
    options.check_distinct(values, "file", "output", "grid", "checkpoint")
    for name in ("oop", "ip"):
        options.check_distinct(values, name, "output", "grid", "checkpoint")
    if values.output is not None:
        paths.check_writable(values.output)
    if values.grid is not None:
        figures.check_figure_path(values.grid)
    session = solving.Session(values)
    if solving.has_checkpoint(values) and not (holdem_flags.any_given(values) or values.estimate):
        tree, outcome = session.reopen(lambda tree: _plan(values, tree.game))
    else:
        game, locks = holdem_flags.game(values), holdem_flags.locks(values)
        plan = _plan(values, game)
        if values.estimate:
            locked: Any = with_locks(PublicTree(game.setup), locks)
            print(holdem_text.estimate_text(locked, plan.needs()))
            return 0
        tree, outcome = session.run(plan, lambda: with_locks(walk_game(game), locks))

    game, chips = tree.game, outcome.exploitability
    found = spot(outcome.policy(), values.line) if game.stack else None
    for path, write in ((values.output, Spot.save), (values.grid, Spot.plot)):
        if found and path is not None:
            with session.deliveries.attempt():
                write(found, path)
    print(f"game: {game}\n{outcome.summary}")
    value = outcome.expected_returns[0]
    print(f"value to the first player: {value:+.4f} chips, net of half the pot")
    print(
        f"exploitability: {chips:.6g} chips = {chips / game.big_blind:.6g} big blinds "
        f"(of {game.big_blind:g}) = {100 * chips / game.pot:.6g}% of the pot"
    )
    if found:
        print(
            f"\n{holdem_text.spot_text(found, values.hands if values['hands'].present else None)}"
        )
    return session.finish()
