"""The 13x13 grid of starting hands: pairs on the diagonal, suited hands above it."""

import itertools
from typing import NamedTuple, Protocol

import numpy as np

from open_spiel_hs.base import checks, figures, paths
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.holdem.cards import RANKS

_DOWN = RANKS[::-1]
_LETTERS = {"fold": "f", "check": "x", "call": "c", "all-in": "a"}


class Spot(Protocol):
    """What a grid shows of a `spots.Spot`."""

    @property
    def title(self) -> str: ...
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
    weight: float  # The mean over its hands.


def cell_name(row: int, column: int) -> str:
    suffix = "" if row == column else "s" if row < column else "o"
    return _DOWN[min(row, column)] + _DOWN[max(row, column)] + suffix


def cells(spot: Spot) -> dict[tuple[int, int], Cell]:
    """By (row, column), for the cells with a hand that plays this line."""
    members: dict[tuple[int, int], list[int]] = {}
    for index, hand in enumerate(spot.hands):
        high, low = _DOWN.index(hand[0]), _DOWN.index(hand[2])
        members.setdefault((high, low) if hand[1] == hand[3] else (low, high), []).append(index)
    return {
        place: Cell(np.average(spot.strategy[hands], 0, weights), weights.mean())
        for place, hands in members.items()
        if (weights := spot.weights[hands]).any()
    }


def as_text(spot: Spot) -> str:
    found = cells(spot)
    sizes = itertools.cycle("rRsStTuUvV" if "fold" in spot.actions else "bBdDeEgGhH")
    letters = [_LETTERS.get(name.split()[0]) or next(sizes) for name in spot.actions]

    def show(row: int, column: int) -> str:
        if (cell := found.get((row, column))) is None:
            return f"{'.':>4}"
        return f"{letters[cell.strategy.argmax()]}{100 * cell.strategy.max():.0f}".rjust(4)

    lines = [" ".join([" ", *(f"{rank:>4}" for rank in _DOWN)])]
    lines += [" ".join([rank, *(show(r, c) for c in range(13))]) for r, rank in enumerate(_DOWN)]
    key = ", ".join(
        f"{letter} = {name}" for letter, name in zip(letters, spot.actions, strict=True)
    )
    return "\n".join(
        [*lines, "The main action, and its percentage; suited hands are top right.", key]
    )


def draw(spot: Spot, path: paths.PathLike) -> None:
    """Each cell is split by action, and filled to the height of its weight."""
    figure = figures.new_figure(8, 8.8)
    patches = checks.import_extra("matplotlib.patches", "plot")
    reds = checks.import_extra("matplotlib", "plot").colormaps["OrRd"]
    passive = {"fold": "#7fa8d1", "check": "#7cc487", "call": "#7cc487"}
    count = len(spot.actions)
    colours = [
        passive.get(name) or reds(0.1 + 0.65 * (i + 1) / count)
        for i, name in enumerate(spot.actions)
    ]
    axes = figure.add_subplot(xlim=(0, 13), ylim=(13, 0), aspect="equal", xticks=[], yticks=[])
    axes.set_title(spot.title, fontsize=10, parse_math=False, wrap=True)
    found = cells(spot)
    heaviest = max((cell.weight for cell in found.values()), default=1)
    for row, column in np.ndindex(13, 13):
        if cell := found.get((row, column)):
            height = max(cell.weight / heaviest, 0.06)
            lefts = column + np.cumsum(cell.strategy) - cell.strategy
            for left, width, colour in zip(lefts, cell.strategy, colours, strict=True):
                axes.add_patch(patches.Rectangle((left, row + 1), width, -height, fc=colour, lw=0))
        axes.add_patch(
            patches.Rectangle((column, row), 1, 1, fill=False, ec="0.6", lw=0.6, zorder=2)
        )
        axes.text(
            column + 0.08, row + 0.32, cell_name(row, column), size=9, color="0" if cell else "0.7"
        )
    shares = spot.frequencies @ spot.strategy
    handles = [
        patches.Patch(color=colour, label=f"{name}: {share:.1%}")
        for name, colour, share in zip(spot.actions, colours, shares, strict=True)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(count, 4), frameon=False)
    figures.save_figure(figure, path)
