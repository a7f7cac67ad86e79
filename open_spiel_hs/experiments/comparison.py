"""`compare`: games x algorithms."""

import base64
import dataclasses
import html
import importlib.util
import io
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.errors import InputError, warn
from open_spiel_hs.experiments import plots, tables
from open_spiel_hs.experiments.jobs import Curve, CurveBatch, Job, Measurement
from open_spiel_hs.experiments.peers import PEERS
from open_spiel_hs.experiments.sources import Source
from open_spiel_hs.games.trees import GameLike
from open_spiel_hs.methods.algorithms import ALGORITHMS, AUTO, LP, base_name, make_recipe
from open_spiel_hs.methods.runs import Recipe
from open_spiel_hs.tabular.limits import MAX_DEPTH, MAX_HISTORIES

DEFAULT_ALGORITHMS = ("cfr+", "dcfr", "pcfr+", "hs-dcfr", "hs-pcfr+")


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The `curves` of a comparison, one for each game and algorithm. It prints as a table."""

    curves: tuple[Curve, ...]

    def __str__(self) -> str:
        return tables.comparison_table(self.curves)

    def _repr_html_(self) -> str:
        """The table and, with matplotlib, the plot."""
        shown = f"<pre>{html.escape(str(self))}</pre>"
        if importlib.util.find_spec("matplotlib") is None:
            return shown
        plots.draw_curves(self.curves, "seconds").savefig(
            image := io.BytesIO(), format="png", dpi=90
        )
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        return f'<img alt="Exploitability against seconds" src="{source}">{shown}'

    def write_csv(self, path: paths.PathLike) -> None:
        """Writes one row for each measurement."""
        storage.write_csv(
            path,
            ["game", "algorithm", *Measurement._fields, "setup_seconds", "status"],
            (
                [curve.game, curve.algorithm, *point, curve.setup_seconds, curve.status]
                for curve in self.curves
                for point in curve.points or [[None] * len(Measurement._fields)]
            ),
        )

    def plot(self, path: paths.PathLike, x: str = "iterations") -> None:
        """Draws exploitability against "iterations" or "seconds". It needs matplotlib."""
        plots.plot_curves(self.curves, path, x)


def resolve(name: str, iterations: int) -> Recipe | str:
    """What a job needs to run an algorithm, wherever the name's schedule was registered."""
    if (plain := str(name).strip().lower()) in (AUTO, LP, *PEERS):
        return plain
    if base_name(name) not in ALGORITHMS:
        raise checks.unknown("algorithm", name, [*ALGORITHMS, AUTO, LP, *PEERS])
    return make_recipe(name, iterations)


def _is_one_game(games: Any) -> bool:
    """Whether it is a name, or payoffs that `load_game` takes for one game.

    A list of matrices is a list of games, though with two of one shape it could be meant as one.
    """
    if isinstance(games, str):
        return True
    if hasattr(games, "__array__"):
        table = np.asarray(games)
        numeric = table.dtype.kind in "biuf" or all(map(checks.is_number, table.flat))
        return numeric and (table.ndim < 3 or len(table) == table.ndim - 1)
    if not isinstance(games, list | tuple):
        return False
    try:
        table = np.array(games, float)
    except (TypeError, ValueError):
        return False
    if table.ndim == 3 and len(table) == 2:
        warn(
            "These two matrices are compared as two zero-sum games. For one game with a matrix for "
            "each player, pass load_game(matrices). To silence this, pass a dict by label."
        )
    return table.ndim == 2 or (table.ndim > 3 and len(table) == table.ndim - 1)


def make_sources(games: Any, **options: Any) -> list[Source]:
    """From one game, several, or a mapping of labels to games. Labels are made distinct."""
    if isinstance(games, Mapping):
        sources = [Source.of(game, str(label), **options) for label, game in games.items()]
    else:
        several = isinstance(games, Iterable) and not _is_one_game(games)
        sources = [Source.of(game, **options) for game in (games if several else [games])]
    if not sources:
        raise InputError("No game was given. Name at least one, such as leduc.")
    labels = [source.label for source in sources]
    return [
        dataclasses.replace(s, label=f"{s.label} #{i + 1}") if labels.count(s.label) > 1 else s
        for i, s in enumerate(sources)
    ]


def compare(
    games: GameLike | Iterable[GameLike] | Mapping[str, GameLike],
    algorithms: str | Iterable[str] = DEFAULT_ALGORITHMS,
    iterations: int = 1000,
    *,
    time_limit: float = 10,
    points: int = 60,
    output_dir: paths.PathLike | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    cache_dir: paths.PathLike | None = None,
    max_histories: int = MAX_HISTORIES,
    max_depth: int = MAX_DEPTH,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Runs every algorithm on every game, as independent jobs.

    Args:
      games: Games or names for `load_game`, or a mapping from labels to those.
      algorithms: Names for `make_solver`, `auto`, `lp`, or OpenSpiel's own, such as
          `openspiel-cfr+`.
      iterations: The length of each run.
      time_limit: Seconds for each run of OpenSpiel's own solvers.
      points: At most how many times each run is measured.
      output_dir: Where to keep finished jobs. A later call reuses them.
      executor: Runs the jobs. The default is local processes.
      workers: How many of those; the default is one for each core.
      cache_dir: As for `walk_game`.
      max_histories: As for `walk_game`.
      max_depth: As for `walk_game`.
      progress: Called with the number of jobs finished, and their total.

    Returns:
      Every run's curve. It prints as a table, and has `write_csv` and `plot`. A job that failed is
      reported there, and raises nothing.

    Raises:
      InputError: A game, an algorithm or a limit cannot be used.

    Examples:
      >>> comparison = compare("kuhn_poker", ["cfr+", "hs-dcfr"], iterations=100, workers=1)
      >>> [curve.algorithm for curve in comparison.curves]
      ['cfr+', 'hs-dcfr']
    """
    iterations = checks.whole_number("iterations", iterations)
    limits = checks.positive_number("time_limit", time_limit), checks.whole_number("points", points)
    names = [algorithms] if isinstance(algorithms, str) else algorithms
    resolved = {name: resolve(name, iterations) for name in names}
    if not resolved:
        raise InputError("No algorithm was given. Name at least one, such as hs-dcfr.")
    sources = make_sources(
        games, cache_dir=cache_dir, max_histories=max_histories, max_depth=max_depth
    )
    jobs = [
        Job(s, name, what, iterations, *limits) for s in sources for name, what in resolved.items()
    ]
    return Comparison(tuple(CurveBatch(output_dir).run(jobs, executor, workers, progress)))
