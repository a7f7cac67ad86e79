"""Solves a hold'em endgame, from a Libratus file or from a board and ranges."""

from typing import Any

import numpy as np

from open_spiel_hs.base import checks, figures, paths
from open_spiel_hs.cli import options, solving
from open_spiel_hs.cli.options import Flags
from open_spiel_hs.errors import InputError
from open_spiel_hs.experiments.tables import table
from open_spiel_hs.games.trees import walk_game
from open_spiel_hs.holdem import Endgame, Spot, grid, load_libratus, spot
from open_spiel_hs.holdem.game import DEFAULT_BETS, DEFAULT_RAISES
from open_spiel_hs.holdem.lines import follow_line
from open_spiel_hs.holdem.sizes import STREETS

POSITIONAL = "file"
_FROM_FILE = ("board", "oop", "ip", "pot")


def define(values: Flags) -> None:
    options.text(values, "file", None, "A Libratus endgame, in place of the next four flags.")
    options.text(values, "board", None, "Three to five cards, such as Ts3h2h5c.")
    options.text(values, "oop", None, "The range of the player who acts first, such as QQ+,AKs.")
    options.text(values, "ip", None, "The range of the player who acts second.")
    options.number(values, "pot", None, "The chips in the middle.")
    options.number(values, "stack", None, "The chips that each player has behind.")
    options.number(values, "big_blind", None, "The default is 100 for a file, and otherwise 1.")
    for kind, default in (("bets", DEFAULT_BETS), ("raises", DEFAULT_RAISES)):
        options.text(
            values, kind, default, f"The sizes of {kind}. FIRST/SECOND sets them by player."
        )
        for street in STREETS:
            options.text(values, f"{street}_{kind}", None, f"Replaces --{kind} on the {street}.")
    options.text(values, "line", "", "The decision to show, such as 'check, bet 250, call, 9s'.")
    options.integer(values, "hands", 20, "How many hands to print, the likeliest; 0 for all.")
    options.text(
        values, "output", None, "Where to write every hand's strategy and EV: .json or .csv."
    )
    options.text(values, "grid", None, "Where to draw the 13x13 grid: .png, .svg or .pdf.")
    solving.define(values)


def _sizes(values: Flags, kind: str) -> dict[str, Any]:
    own = {street: values[f"{street}_{kind}"].value for street in STREETS}
    texts = {street: values[kind].value if text is None else text for street, text in own.items()}
    return {street: text.split("/") if "/" in text else text for street, text in texts.items()}


def _game(values: Flags) -> Endgame:
    rules: dict[str, Any] = {kind: _sizes(values, kind) for kind in ("bets", "raises")}
    if values.big_blind is not None:
        rules["big_blind"] = values.big_blind
    if values.file is not None:
        if given := [name for name in _FROM_FILE if values[name].present]:
            raise InputError(f"The file sets the board, ranges and pot. Drop --{given[0]}.")
        return load_libratus(values.file, stack=values.stack, **rules)
    if missing := [f"--{name}" for name in (*_FROM_FILE, "stack") if not values[name].present]:
        raise InputError(f"Give a Libratus file with --file, or add {', '.join(missing)}.")
    return Endgame(values.board, (values.oop, values.ip), values.pot, values.stack, **rules)


def _hand_table(found: Spot, most: int) -> str:
    shown = np.sort(np.argsort(-found.frequencies, kind="stable")[: most or None])
    rows = [
        [
            found.hands[i],
            f"{found.weights[i]:.4g}",
            "n/a" if np.isnan(found.ev[i]) else f"{found.ev[i]:.2f}",
            *(f"{p:.1%}" for p in found.strategy[i]),
        ]
        for i in shown
    ]
    if found.frequencies.any():
        ev = np.nansum(found.frequencies * found.ev)
        rows.append(
            ["range", "", f"{ev:.2f}", *(f"{p:.1%}" for p in found.frequencies @ found.strategy)]
        )
    rest = len(found.hands) - len(shown)
    more = f"\n{rest} less likely hands are not shown; use --hands=0 or --output." if rest else ""
    return table(["hand", "weight", "EV (chips)", *found.actions], rows) + more


def run(values: Flags) -> int:
    session = solving.Session(values)
    game = _game(values)
    if game.stack or values.line or values.output or values.grid:
        follow_line(game.setup, values.line)
    checks.whole_number("--hands", values.hands, 0)
    options.check_distinct(values, "file", "output", "grid", "checkpoint")
    if values.output is not None:
        paths.check_writable(values.output)
    if values.grid is not None:
        figures.check_figure_path(values.grid)
    outcome = session.run(walk_game(game))

    chips = outcome.exploitability
    print(f"game: {game}\n{outcome.summary}")
    print(
        f"value to the first player: {outcome.expected_returns[0]:+.4f} chips, net of half the pot"
    )
    print(
        f"exploitability: {chips:.6g} chips = {chips / game.big_blind:.6g} big blinds "
        f"(of {game.big_blind:g}) = {100 * chips / game.pot:.6g}% of the pot"
    )
    if game.stack:
        found = spot(outcome.policy(), values.line)
        if values.output is not None:
            found.save(values.output)
        if values.grid is not None:
            found.plot(values.grid)
        print(f"\n{found.title}\n\n{grid.as_text(found)}\n\n{_hand_table(found, values.hands)}")
    return session.exit_status
