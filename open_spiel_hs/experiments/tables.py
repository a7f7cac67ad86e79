"""A comparison as a table."""

import math
import statistics
from collections.abc import Sequence

from open_spiel_hs.base.tables import escape, table
from open_spiel_hs.experiments.jobs import Curve
from open_spiel_hs.methods.algorithms import AUTO, LP, base_name

FLOOR = 1e-15  # Below this, exploitability says more about rounding than about the algorithm.
PRIOR_BEST = ("dcfr", "ddcfr", "pcfr+", "dpcfr+")


def orders_of_magnitude(baseline: float, ours: float, floor: float = 0.0) -> float:
    """The paper's figure: log10 of how many times less exploitable `ours` is."""
    baseline, ours = max(baseline, floor), max(ours, floor)
    if baseline == ours:
        return 0.0
    return (math.log10(baseline) if baseline else -math.inf) - (
        math.log10(ours) if ours else -math.inf
    )


def mean_orders(pairs: Sequence[tuple[float, float]], floor: float = 0.0) -> float:
    """The mean over (baseline, ours) pairs, leaving out those that an exact 0 makes infinite."""
    finite = list(filter(math.isfinite, (orders_of_magnitude(*pair, floor) for pair in pairs)))
    return statistics.fmean(finite) if finite else math.nan


def _baselines(curves: Sequence[Curve]) -> list[str]:
    """The paper's prior state of the art, or failing that whatever is not new."""
    names = list(dict.fromkeys(curve.algorithm for curve in curves))
    older = [name for name in names if not base_name(name).startswith(("hs-", "anytime", AUTO, LP))]
    return [name for name in names if name in PRIOR_BEST] or older or names[:1]


def comparison_table(curves: Sequence[Curve]) -> str:
    baselines = _baselines(curves)
    best: dict[str, float] = {}
    for curve in curves:
        if curve.algorithm in baselines and curve.status == "done":
            best[curve.game] = min(best.get(curve.game, math.inf), curve.points[-1].exploitability)
    rows, notes = [], []
    pairs: dict[str, list[tuple[float, float]]] = {}
    for curve in curves:
        if not curve.points:
            rows.append([curve.game, curve.algorithm, curve.status, *[""] * 5])
            notes.append(f"{curve.algorithm} on {curve.game} {curve.status}: {curve.note}")
            continue
        if curve.note:
            notes.append(f"{curve.game}: {curve.note}")
        last, orders = curve.points[-1], ""
        if curve.status == "done" and curve.game in best:
            pairs.setdefault(curve.algorithm, []).append((best[curve.game], last.exploitability))
            orders = f"{orders_of_magnitude(*pairs[curve.algorithm][-1]):+.1f}"
        count = f"{last.iteration or '-'}{'' if curve.status == 'done' else f' ({curve.status})'}"
        times = (curve.setup_seconds, last.solve_seconds, last.evaluation_seconds)
        rows.append(
            [
                curve.game,
                curve.algorithm,
                count,
                f"{last.exploitability:.3e}",
                orders,
                *(f"{t:.3f}" for t in times),
            ]
        )
    header = [
        "game",
        "algorithm",
        "iterations",
        "exploitability",
        "OoM",
        "setup s",
        "solve s",
        "eval s",
    ]
    parts = [
        table(header, rows),
        escape(f"OoM: orders of magnitude below the best of {', '.join(baselines)}."),
    ]
    if len(best) > 1:
        means = [
            [
                name,
                str(len(found)),
                f"{mean_orders(found):+.1f}",
                f"{mean_orders(found, FLOOR):+.1f}",
            ]
            for name, found in pairs.items()
        ]
        parts.append(table(["algorithm", "games", "mean OoM", f"with a floor at {FLOOR:g}"], means))
    return "\n\n".join([*parts, *map(escape, dict.fromkeys(notes))])
