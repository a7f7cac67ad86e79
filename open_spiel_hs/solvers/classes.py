"""Drop-in replacements for OpenSpiel's CFR solvers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from open_spiel.python import policy
from open_spiel.python.algorithms import cfr

from open_spiel_hs.base import checks
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.base.paths import PathLike
from open_spiel_hs.errors import FileError, InputError
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.methods import algorithms, runs
from open_spiel_hs.methods.rules import Treatment
from open_spiel_hs.methods.runs import Recipe, Run
from open_spiel_hs.schedules import AnySchedule, Parameter, Schedule
from open_spiel_hs.solvers import checkpoints
from open_spiel_hs.solvers.views import InfoStateNodes, Views


def _parameter(name: str) -> property:
    """An attribute that, as on OpenSpiel's `DCFRSolver`, may be set between iterations."""

    def schedule_of(solver: "Solver") -> Schedule:
        schedule = solver._run.recipe.schedule
        if not isinstance(schedule, Schedule):
            raise AttributeError(f"This solver chooses its own {name} as it runs.")
        return schedule

    def write(solver: "Solver", value: Parameter) -> None:
        schedule = dataclasses.replace(schedule_of(solver), **{name: value})
        solver._run.replan(dataclasses.replace(solver._run.recipe, schedule=schedule))

    return property(lambda solver: getattr(schedule_of(solver), name), write)


class Solver(cfr._CFRSolverBase):
    """What every solver here offers. Build one with a subclass, or with `make_solver`.

    ```python
    solver = HSDCFRSolver(game, num_iterations=1000)
    for _ in range(1000):                       # or solver.run(1000)
        solver.evaluate_and_update_policy()
    solver.average_policy()
    ```

    `game` may be a `pyspiel.Game`, a name for `load_game`, or the result of `walk_game`.
    """

    def __init__(self, game: GameLike, recipe: Recipe) -> None:
        # The base constructor is not called: it keeps a state for every history, recursively.
        self._attach(Run(walk_game(game), recipe))
        if not self._run.planner.watches:
            self._run.plan()  # A bad schedule shows now.

    def _attach(self, run: Run) -> None:
        runs.note_guarantees(run.tree)
        self._run = run
        self._engine = run.engine
        self._views = Views(run)

    def evaluate_and_update_policy(self) -> None:
        """Runs one iteration."""
        if self._views.watching or not self._engine.step():
            self.run(1)

    def run(self, num_iterations: int | None = None) -> None:
        """Runs that many more iterations in compiled code; by default, up to the horizon.

        Ctrl-C stops it between two iterations, and the solver can carry on.
        """
        if num_iterations is None:
            num_iterations = max(self.num_iterations - self.iteration, 0)
        count = checks.whole_number("The number of iterations to run", num_iterations, 0)
        self._views.before_run()
        before = self.iteration
        try:
            self._run.advance(count)
        finally:
            if self.iteration != before:
                self._views.after_run()

    @property
    def iteration(self) -> int:
        """The number of iterations done."""
        return self._run.iteration

    @property
    def num_iterations(self) -> int:
        """The horizon."""
        return self._run.recipe.horizon

    def current_policy(self) -> policy.Policy:
        """The policy of the next iteration. It is one object, which follows the run."""
        return self._views.current_policy()

    def average_policy(self) -> policy.Policy:
        """The policy that converges. It is one object, which changes only when this is called."""
        return self._views.average_policy()

    def nash_conv(self) -> float:
        """The sum of what each player gains by a best response to the average policy.

        Under imperfect recall this is an upper bound: the best response remembers its own play.
        """
        return self._run.evaluate().nash_conv

    def exploitability(self) -> float:
        """`nash_conv()` divided by the number of players."""
        return self._run.evaluate().exploitability

    def expected_returns(self) -> Floats:
        """Each player's value when all follow the average policy."""
        return self._run.evaluate().expected_returns

    def save(self, path: PathLike) -> None:
        """Writes a checkpoint for `load_solver`. An earlier file is replaced atomically."""
        self._views.take_edits()
        checkpoints.save(path, type(self)._saved_name(), {"run": self._run})

    @classmethod
    def _saved_name(cls) -> str:
        return next(base.__name__ for base in cls.__mro__ if base.__name__ in _CLASSES)

    alpha = _parameter("alpha")
    beta = _parameter("beta")
    gamma = _parameter("gamma")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at iteration {self.iteration} of {self.num_iterations}>"

    # The base class's attributes, which code in the wild relies on. Those without a setter refuse
    # a write, rather than ignore it.

    _game = property(lambda self: self._run.tree.game)
    _num_players = property(lambda self: self._run.tree.num_players)
    _root_node = property(lambda self: self._game.new_initial_state())
    _alternating_updates = property(lambda self: self._run.recipe.alternating)
    _linear_averaging = property(lambda self: getattr(self, "gamma", None) != 0)
    _regret_matching_plus = property(lambda self: self._run.recipe.rule.negative is Treatment.DROP)
    _current_policy = property(current_policy)
    _average_policy = property(average_policy)

    @property
    def _iteration(self) -> int:
        return self.iteration

    @_iteration.setter
    def _iteration(self, value: int) -> None:
        self._run.replan(iteration=checks.whole_number("_iteration", value, 0))

    @property
    def _info_state_nodes(self) -> InfoStateNodes:
        return self._views.nodes()

    @_info_state_nodes.setter
    def _info_state_nodes(self, nodes: Mapping[str, Any]) -> None:
        ours = self._views.nodes()
        if set(nodes) != set(ours):
            raise InputError("These nodes are for another game: their information states differ.")
        for key, node in nodes.items():
            ours[key] = node


class _ScheduledSolver(Solver):
    _algorithm: str

    def __init__(
        self,
        game: GameLike,
        num_iterations: int = 1000,
        schedule: str | AnySchedule = "hs30",
        averaging: str = "power",
        alternating_updates: bool = True,
    ) -> None:
        """Walks the game.

        Args:
          game: A sequential game, a name for `load_game`, or the result of `walk_game`.
          num_iterations: The horizon that the schedule is stretched over.
          schedule: A name from `list_schedules()`, or a schedule.
          averaging: `power` gives iteration t the weight t^gamma(t), which reproduces the paper's
            results. `discount` is its Equation 3 as printed, which its theorems cover. `fitted`
            fits the weights to the run whenever the average is read.
          alternating_updates: Whether each player sees the new policies of those before it.
        """
        options = (num_iterations, schedule, averaging, alternating_updates)
        super().__init__(game, algorithms.make_recipe(self._algorithm, *options))


class HSDCFRSolver(_ScheduledSolver):
    """HS-DCFR: Discounted CFR with scheduled alpha, beta and gamma (arXiv 2404.09097)."""

    _algorithm = "hs-dcfr"


class HSPCFRPlusSolver(_ScheduledSolver):
    """HS-PCFR+: Predictive CFR+ with a scheduled gamma (arXiv 2404.09097)."""

    _algorithm = "hs-pcfr+"


class _FixedSolver(Solver):
    _algorithm: str

    def __init__(self, game: GameLike) -> None:
        super().__init__(game, algorithms.make_recipe(self._algorithm, 1000))


class CFRSolver(_FixedSolver):
    """CFR with alternating updates, as `open_spiel.python.algorithms.cfr.CFRSolver`."""

    _algorithm = "cfr"


class CFRPlusSolver(_FixedSolver):
    """CFR+, as `open_spiel.python.algorithms.cfr.CFRPlusSolver`."""

    _algorithm = "cfr+"


class LCFRSolver(_FixedSolver):
    """Linear CFR, as `open_spiel.python.algorithms.discounted_cfr.LCFRSolver`."""

    _algorithm = "lcfr"


class PCFRPlusSolver(_FixedSolver):
    """Predictive CFR+ with quadratic averaging (Farina, Kroer and Sandholm, 2021)."""

    _algorithm = "pcfr+"


class DCFRSolver(Solver):
    """Discounted CFR, as `open_spiel.python.algorithms.discounted_cfr.DCFRSolver`."""

    _algorithm = "dcfr"

    def __init__(
        self, game: GameLike, alpha: float = 3 / 2, beta: float = 0, gamma: float = 2
    ) -> None:
        super().__init__(game, algorithms.make_recipe("dcfr", 1000, Schedule(alpha, beta, gamma)))


_NAMED = (
    HSDCFRSolver,
    HSPCFRPlusSolver,
    CFRSolver,
    CFRPlusSolver,
    LCFRSolver,
    PCFRPlusSolver,
    DCFRSolver,
)
_CLASSES: dict[str, type[Solver]] = {cls.__name__: cls for cls in (*_NAMED, Solver)}


def make_solver(
    name: str,
    game: GameLike,
    num_iterations: int = 1000,
    *,
    schedule: str | AnySchedule | None = None,
    averaging: str | None = None,
    alternating_updates: bool | None = None,
) -> Solver:
    """Builds a solver by name: `algorithm[:schedule][(averaging)]`, such as `hs-dcfr:hs15`.

    `open-spiel-hs list` shows the names. The other arguments are those of `HSDCFRSolver`, and
    default to the algorithm's own choices.
    """
    recipe = algorithms.make_recipe(name, num_iterations, schedule, averaging, alternating_updates)
    base = algorithms.base_name(name)
    cls: type[Solver] = next((cls for cls in _NAMED if cls._algorithm == base), Solver)
    solver = cls.__new__(cls)
    Solver.__init__(solver, game, recipe)
    return solver


def load_solver(
    path: PathLike, game: GameLike, *, schedule: str | AnySchedule | None = None
) -> Solver:
    """Opens a checkpoint from `solver.save`. The run goes on exactly as it would have.

    Args:
      path: The checkpoint.
      game: The game that it was saved for.
      schedule: The run's schedule, if that holds functions, which a file cannot.
    """
    with checkpoints.open_checkpoint(path, game) as saved:
        if saved.kind not in _CLASSES:
            raise FileError(f"{path} is not a solver's checkpoint. Resume it with solve().")
        solver = _CLASSES[saved.kind].__new__(_CLASSES[saved.kind])
        solver._attach(saved.run("run", schedule))
    return solver
