"""The report on many boards: a row for each, and their mean."""

import json
import math
from collections.abc import Sequence
from typing import Any

_AT_THE_LINE = ("oop_ev", "ip_ev", "oop_equity", "ip_equity")
_OF_THE_SOLVE = ("exploitability", "exploitability_percent", "matchups", "iterations")
# `reach` is how often the line's actions are taken, and `chance` counts the deal of its cards too.
FIGURES = (*_AT_THE_LINE, *_OF_THE_SOLVE, "reach", "chance", "pot")

Row = dict[str, Any]


def report(boards: Sequence[tuple[str, float]], results: dict[str, Row]) -> list[Row]:
    """Lays the boards' results out.

    Args:
      boards: Each board with its weight.
      results: By board, what `solve_board` returned, or a `failure` with its message.

    Returns:
      A row for each board, and last their mean. All have the same keys, with None for no figure.
    """
    solved = [(weight, results[b]) for b, weight in boards if "failure" not in results[b]]
    actions = list(dict.fromkeys(action for _, result in solved for action in result["actions"]))
    action_evs = [f"ev {action}" for action in actions]
    rows: list[Row] = []
    for board, weight in boards:
        result = results[board]
        row = {"board": board, "weight": weight, "note": result.get("failure") or result["note"]}
        if "failure" not in result:
            row |= result["figures"] | {a: result["actions"].get(a, 0.0) for a in actions}
            row |= {f"ev {action}": ev for action, ev in result["action_evs"].items()}
            row["rare"] = json.dumps(result["rare"])
            # Ranges that block a board make it rarer, and the line makes some boards likelier.
            row["dealt"] = weight * row["matchups"]
            row["share"] = row["dealt"] * row["chance"]
        rows.append(row)

    total = math.fsum(row.get("share", 0) for row in rows)
    for row in rows:
        if "share" in row:
            row["share"] = row["share"] / total if total else math.nan
    mean: Row = {"board": "mean", "weight": math.fsum(weight for weight, _ in solved), "note": ""}
    mean |= {c: _mean(rows, c, "share") for c in (*actions, *action_evs, *_AT_THE_LINE, "pot")}
    mean |= {column: _mean(rows, column, "weight") for column in _OF_THE_SOLVE}
    mean |= {"reach": _mean(rows, "reach", "dealt"), "share": 1.0 if total else math.nan}
    on_rare_lines = math.fsum(row["share"] for row in rows if row.get("rare") == "true")
    mean["rare"] = json.dumps(not total or on_rare_lines > 0.5)
    if len(solved) < len(boards):
        mean["note"] = f"{len(boards) - len(solved)} boards failed, and are left out"
    rows.append(mean)
    for row in rows:
        for seat in ("oop", "ip"):
            if (worth := row.get(f"{seat}_equity", 0) * row.get("pot", 0)) > 0:
                row[f"{seat}_realisation"] = row[f"{seat}_ev"] / worth

    columns = ["board", "weight", *actions, *_AT_THE_LINE, *_OF_THE_SOLVE, "note", "reach"]
    columns += ["share", "rare", "oop_realisation", "ip_realisation", *action_evs]
    return [{column: _cell(row.get(column)) for column in columns} for row in rows]


def _mean(rows: list[Row], column: str, by: str) -> float:
    known = [row for row in rows if _cell(row.get(column)) is not None and row.get(by, 0) > 0]
    total = math.fsum(row[by] for row in known)
    return math.fsum(row[by] * row[column] for row in known) / total if total else math.nan


def _cell(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value
