"""Convergence plots: a panel for each game, a line for each algorithm."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from open_spiel_hs.base import checks, figures, paths
from open_spiel_hs.experiments.jobs import Curve

_AXES = {"iterations": "iteration", "seconds": "solve_seconds"}
_LOWEST = 1e-17  # Lower values are drawn here, or one at 1e-70 would flatten every other line.


def plot_curves(curves: Sequence[Curve], path: paths.PathLike, x: str = "iterations") -> None:
    figures.save_figure(draw_curves(curves, x), path)


def draw_curves(curves: Sequence[Curve], x: str) -> Any:
    """The linear program has no iterations, so it is left out of a plot against them."""
    if x not in _AXES:
        raise checks.unknown("axis", x, _AXES)
    games = list(dict.fromkeys(curve.game for curve in curves))
    names = list(dict.fromkeys(curve.algorithm for curve in curves))
    columns = min(len(games), 2 if len(games) == 4 else 3 if len(games) < 10 else 4)
    rows = math.ceil(len(games) / columns)
    figure = figures.new_figure(4.2 * columns + 2.2, max(3.3 * rows, 0.25 * len(names) + 0.5))
    lines = {}
    for index, game in enumerate(games):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(textwrap.fill(game, 44), parse_math=False, fontsize=10)
        axes.set(yscale="log", xscale="log" if x == "seconds" else "linear")
        axes.set(xlabel="seconds of solving" if x == "seconds" else x, ylabel="exploitability")
        axes.grid(alpha=0.25)
        for curve in curves:
            if (
                curve.game == game
                and curve.points
                and (x == "seconds" or curve.points[-1].iteration)
            ):
                style = names.index(curve.algorithm)
                lowest = _LOWEST * min(1, curve.points[0].exploitability or 1)
                (lines[curve.algorithm],) = axes.plot(
                    [getattr(point, _AXES[x]) for point in curve.points],
                    [max(point.exploitability, lowest) for point in curve.points],
                    color=f"C{style % 10}",
                    linestyle=("-", "--", ":", "-.")[style // 10 % 4],
                    linewidth=1.4,
                    marker="o" if len(curve.points) == 1 else None,
                )
    legend = figure.legend(
        lines.values(), ["?"] * len(lines), loc="outside right upper", frameon=False
    )
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=name, parse_math=False)  # Set afterwards: a legend hides names like "_a".
    return figure
