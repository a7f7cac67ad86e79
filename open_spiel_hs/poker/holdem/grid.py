"""The 13x13 grid of starting hands: pairs on the diagonal, suited hands above it."""

import collections
import html
from typing import NamedTuple, Protocol

import numpy as np

from open_spiel_hs.base import checks, figures, paths
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.poker.holdem.cards import HAND_NAMES, RANKS, blocked, parse_cards

_DOWN = RANKS[::-1]
_LETTERS = {"fold": "f", "check": "x", "call": "c"}
_PASSIVE = {"fold": "#7fa8d1", "check": "#7cc487", "call": "#7cc487"}
_LEAST_HEIGHT = 0.04  # So that a hand that is seldom held can still be seen.
# The colours of bets run between these two, from small to large.
_REDS = (255, 205, 160), (225, 70, 55)


class Spot(Protocol):
    """What a grid shows of a `spot_report.Spot`."""

    @property
    def title(self) -> str: ...
    @property
    def board(self) -> str: ...
    @property
    def warning(self) -> str: ...
    @property
    def actions(self) -> tuple[str, ...]: ...
    @property
    def hands(self) -> tuple[str, ...]: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def frequencies(self) -> Floats: ...
    @property
    def strategy(self) -> Floats: ...


class Cell(NamedTuple):
    strategy: Floats
    weight: float  # The mean over all its combos that the board leaves, held or not.


def cell_name(row: int, column: int) -> str:
    suffix = "" if row == column else "s" if row < column else "o"
    return _DOWN[min(row, column)] + _DOWN[max(row, column)] + suffix


def _place(hand: str) -> tuple[int, int]:
    high, low = _DOWN.index(hand[0]), _DOWN.index(hand[2])
    return (high, low) if hand[1] == hand[3] else (low, high)


def members(spot: Spot) -> dict[tuple[int, int], list[int]]:
    """By (row, column), the hands of the cells in which one plays this line."""
    found: dict[tuple[int, int], list[int]] = {}
    for index, hand in enumerate(spot.hands):
        found.setdefault(_place(hand), []).append(index)
    return {place: hands for place, hands in found.items() if spot.weights[hands].any()}


def cells(spot: Spot) -> dict[tuple[int, int], Cell]:
    free = np.flatnonzero(~blocked(parse_cards(spot.board)))
    combos = collections.Counter(_place(HAND_NAMES[hand]) for hand in free)
    return {
        place: Cell(
            np.average(spot.strategy[hands], 0, spot.weights[hands]),
            spot.weights[hands].sum() / combos[place],
        )
        for place, hands in members(spot).items()
    }


def height(spot: Spot, cell: Cell) -> float:
    """The share of a cell to fill. It is full if all its combos weigh as much as any hand does."""
    return max(cell.weight / spot.weights.max(), _LEAST_HEIGHT)


def colours(actions: tuple[str, ...]) -> list[str]:
    """Blue for a fold, green for a check or call, and reds that darken with the size."""
    bets = [name for name in actions if name not in _PASSIVE]
    shades = np.linspace(*_REDS, len(bets) + 1)[1:].astype(int).tolist()
    reds = {name: "#" + bytes(shade).hex() for name, shade in zip(bets, shades, strict=True)}
    return [(_PASSIVE | reds)[name] for name in actions]


def as_text(spot: Spot, colour: bool = False) -> str:
    """Each cell has its likeliest kind of action, with all sizes counted as one."""
    found = cells(spot)
    betting = "r" if "fold" in spot.actions or "call" in spot.actions else "b"
    letters = np.array([_LETTERS.get(name, betting) for name in spot.actions])
    paints = [f"\x1b[30;48;5;{_terminal_colour(c)}m" for c in colours(spot.actions)]

    def show(row: int, column: int) -> str:
        if (cell := found.get((row, column))) is None:
            return f"{'.':>5}"
        share, letter = max((cell.strategy[letters == kind].sum(), kind) for kind in letters)
        text = f"{letter}{100 * share:.0f}".rjust(5)
        if not colour:
            return text
        shown = np.searchsorted(np.cumsum(cell.strategy)[:-1], (np.arange(5) + 0.5) / 5)
        return "".join(paints[i] + c for i, c in zip(shown, text, strict=True)) + "\x1b[0m"

    lines = [" ".join([" ", *(f"{rank:>5}" for rank in _DOWN)])]
    lines += [" ".join([rank, *(show(r, c) for c in range(13))]) for r, rank in enumerate(_DOWN)]
    names = [
        f"{paint} {name} \x1b[0m" if colour else name
        for paint, name in zip(paints, spot.actions, strict=True)
    ]
    key = "; ".join(
        f"{kind} = {' or '.join(np.array(names)[letters == kind])}"
        for kind in dict.fromkeys(letters)
    )
    return "\n".join(
        [*lines, "The main action, and its percentage; suited hands are top right.", key]
    )


def _terminal_colour(colour: str) -> int:
    """The nearest of the 256, which more terminals have than true colour."""
    levels = np.array([0, 95, 135, 175, 215, 255])
    red, green, blue = (abs(levels - part).argmin() for part in bytes.fromhex(colour[1:]))
    return int(16 + 36 * red + 6 * green + blue)


def as_html(spot: Spot) -> str:
    found, paints = cells(spot), colours(spot.actions)

    def show(row: int, column: int) -> str:
        style = "color:#999"
        if cell := found.get((row, column)):
            ends = zip(paints, np.cumsum(cell.strategy), strict=True)
            bands = ",".join(f"{paint} 0 {end:.1%}" for paint, end in ends)
            fill = f"bottom/100% {height(spot, cell):.0%} no-repeat #fff"
            style = f"color:#000;background:linear-gradient(90deg,{bands}) {fill}"
        return (
            f'<td style="padding:6px;border:1px solid #bbb;{style}">{cell_name(row, column)}</td>'
        )

    rows = "".join(f"<tr>{''.join(show(r, c) for c in range(13))}</tr>" for r in range(13))
    key = " ".join(
        f'<span style="color:#000;background:{paint}"> {html.escape(name)}: {share:.1%} </span>'
        for name, paint, share in zip(
            spot.actions, paints, spot.frequencies @ spot.strategy, strict=True
        )
    )
    table = f"<table><caption>{html.escape(spot.title)}</caption>{rows}</table>"
    return f"{table}<p>{key}</p><p>{html.escape(spot.warning)}</p>"


def draw(spot: Spot, path: paths.PathLike) -> None:
    """Each cell is split by action, and filled to the height of its weight."""
    figure = figures.new_figure(8, 8.8)
    patches = checks.import_extra("matplotlib.patches", "plot")
    paints = colours(spot.actions)
    axes = figure.add_subplot(xlim=(0, 13), ylim=(13, 0), aspect="equal", xticks=[], yticks=[])
    axes.set_title(
        f"{spot.title}\n{spot.warning}".strip(), fontsize=10, parse_math=False, wrap=True
    )
    found = cells(spot)
    for row, column in np.ndindex(13, 13):
        if cell := found.get((row, column)):
            filled = height(spot, cell)
            lefts = column + np.cumsum(cell.strategy) - cell.strategy
            for left, width, colour in zip(lefts, cell.strategy, paints, strict=True):
                axes.add_patch(patches.Rectangle((left, row + 1), width, -filled, fc=colour, lw=0))
        axes.add_patch(
            patches.Rectangle((column, row), 1, 1, fill=False, ec="0.6", lw=0.6, zorder=2)
        )
        axes.text(
            column + 0.08, row + 0.32, cell_name(row, column), size=9, color="0" if cell else "0.7"
        )
    shares = spot.frequencies @ spot.strategy
    handles = [
        patches.Patch(color=colour, label=f"{name}: {share:.1%}")
        for name, colour, share in zip(spot.actions, paints, shares, strict=True)
    ]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=min(len(paints), 4), frameon=False
    )
    figures.save_figure(figure, path)
