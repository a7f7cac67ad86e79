"""What the `holdem` command prints."""

import os
import sys
from collections.abc import Iterator

import numpy as np

from open_spiel_hs.base import machine
from open_spiel_hs.base.tables import table
from open_spiel_hs.compiled.engine import DTYPES, EngineSpec
from open_spiel_hs.holdem import Spot, grid
from open_spiel_hs.holdem.spots import SEATS
from open_spiel_hs.public_tree.nodes import Kind
from open_spiel_hs.public_tree.tree import PublicTree

_MOST_LINES = 60


def _number(value: float, form: str) -> str:
    return "n/a" if np.isnan(value) else format(value, f"z{form}")


def _wants_colour() -> bool:
    """Windows's older console shows the codes as they are. Its newer one sets WT_SESSION."""
    able = os.environ.get("TERM") != "dumb" and (os.name == "posix" or "WT_SESSION" in os.environ)
    wanted = bool(os.environ.get("FORCE_COLOR")) or (sys.stdout.isatty() and able)
    return wanted and not os.environ.get("NO_COLOR")


def _row(found: Spot, name: str, hands: list[int]) -> list[str]:
    weights = found.weights[hands]
    odds = next(w for w in (found.frequencies[hands], weights, np.ones(len(hands))) if w.any())
    equity, ev, share, *strategy = (
        np.average(column[hands][odds > 0], weights=odds[odds > 0])
        for column in (found.equity, found.ev, found.pot_share, *found.strategy.T)
    )
    figures = _number(equity, ".1%"), _number(ev, ".2f"), _number(share, ".2f")
    return [name, f"{weights.sum():.4g}", *figures, *(f"{p:.1%}" for p in strategy)]


def spot_text(found: Spot, most_hands: int | None) -> str:
    """With a row for each class of hands, or else for that many of the likeliest hands."""
    groups = [(grid.cell_name(*place), hands) for place, hands in grid.members(found).items()]
    groups.sort(key=lambda group: -np.nan_to_num(found.equity[group[1]]).mean())
    more = "--hands=N lists single hands instead, and --hands=0 all of them."
    if most_hands is not None:
        shown = np.sort(np.argsort(-found.frequencies, kind="stable")[: most_hands or None])
        groups, rest = [(found.hands[i], [i]) for i in shown], len(found.hands) - len(shown)
        more = f"{rest} less likely hands are not shown; use --hands=0 or --output." * bool(rest)
    if found.frequencies.any():
        groups.append(("range", list(range(len(found.hands)))))
    header = ["combos", "equity", "EV (chips)", "EV (share of pot)"]
    players = [
        [
            seat,
            f"{found.combos[p]:.4g}",
            _number(found.range_equity[p], ".2%"),
            _number(found.range_ev[p], ".2f"),
            f"{_number(found.range_pot_share[p], '.2f')} = "
            f"{_number(found.range_pot_share[p] / found.pot, '.1%')}",
            f"{found.stacks[p]:g}",
        ]
        for p, seat in enumerate(SEATS)
    ]
    parts = [
        f"{found.title}; the pot is {found.pot:g}",
        table(["hand", *header, *found.actions], [_row(found, *group) for group in groups]),
        more,
        grid.as_text(found, _wants_colour()),
        table(["player", *header, "stack"], players),
        "EV (chips) is net of half the starting pot. As a share of the pot, folding is 0.",
    ]
    return "\n\n".join(filter(None, parts))


def _lines(tree: PublicTree) -> Iterator[str]:
    nodes, stack = tree.poker.nodes, [(0, 0)]
    while stack:
        index, depth = stack.pop()
        node = nodes[index]
        if index:
            mover = SEATS[nodes[tree.poker.parents[index]].player]
            yield f"{'  ' * depth}{mover} {node.label}"
        if node.kind is Kind.DECISION:
            stack += [(child, depth + 1) for child in reversed(node.children)]


def estimate_text(tree: PublicTree, needs: EngineSpec) -> str:
    lines, decisions = list(_lines(tree)), sum(n.kind is Kind.DECISION for n in tree.poker.nodes)
    sizes = {bits: tree.memory_needed(needs._replace(precision=bits)) for bits in DTYPES}
    chosen, (first, second) = tree.default_precision(needs), map(len, tree.boards.live)
    return "\n".join(
        [
            f"game: {tree.game}",
            "betting on the first street:",
            *lines[:_MOST_LINES],
            *[f"  and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES),
            f"tree: {len(tree.poker.nodes):,} betting nodes, of which {decisions:,} are decisions",
            f"hands: {first} for OOP, and {second} for IP",
            f"river boards: {len(tree.boards.cards[-1]):,}, with symmetric suits merged",
            *(
                f"memory at {bits} bits: {_bytes(size)}{' (chosen)' * (bits == chosen)}"
                for bits, size in sizes.items()
            ),
            f"available: {_bytes(machine.available_memory())}",
        ]
    )


def _bytes(count: float) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e8 else f"{count / 1e6:.1f} MB"
