"""The interface that `tabular` and `holdem` meet. It knows nothing of rules or schedules.

A `GameTree` is a game as immutable arrays. An `Engine` holds one run's state on such a tree.
Strategies travel between them as *weights*: a float64 vector of `tree.size` entries, one for each
action at each decision, which is played in proportion to its positive part (uniformly if none is).
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_hs.base import machine
from open_spiel_hs.base.arrays import Floats, aligned_zeros
from open_spiel_hs.compiled import steps
from open_spiel_hs.compiled.pacing import Pacer
from open_spiel_hs.compiled.pointers import PointerTable
from open_spiel_hs.compiled.teams import ALONE

TABLE_ROWS = 1024
# In units of `GameTree.work`: what repays starting a thread, and the longest call into a kernel,
# which is how long Ctrl-C waits, and how long a poor number of threads lasts.
_WORK_PER_THREAD = 250_000
_WORK_PER_CALL = 20_000_000


class Evaluation(NamedTuple):
    """By player: the value of a best response, and what that gains over the policy."""

    best_responses: list[float]
    gains: list[float]

    @property
    def nash_conv(self) -> float:
        return sum(self.gains)

    @property
    def exploitability(self) -> float:
        return sum(self.gains) / len(self.gains)

    @property
    def expected_returns(self) -> Floats:
        return np.subtract(self.best_responses, self.gains)


class GameTree(abc.ABC):
    """A game as arrays, from `walk_game`. Any number of solvers can share one.

    Attributes:
      game: The OpenSpiel game.
      num_histories: The size of its tree; for an endgame, an upper bound.
      perfect_recall: Whether every player remembers its own actions and what it knew.

    The other attributes are internal.
    """

    game: pyspiel.Game
    num_histories: int
    num_players: int
    fingerprint: str  # Identifies the game's content, whatever its name or the arrays' layout.
    size: int  # The length of a vector of weights.
    stored_size: int  # The length of what `to_stored` returns.
    player_slices: list[slice]  # Each player's part of such a vector.
    perfect_recall: bool
    constant_sum: bool
    work: int  # Roughly the nanoseconds that one iteration takes on one thread.
    most_threads: int  # How many threads an iteration can keep busy.

    @abc.abstractmethod
    def new_engine(self, num_averages: int, predictive: bool, alternating: bool) -> "Engine":
        """An engine at iteration 0. Unless `predictive`, every step's prediction must be 0."""

    @abc.abstractmethod
    def to_stored(self, vector: Floats) -> Floats:
        """Reorders a vector into the order that checkpoints use, which never changes."""

    @abc.abstractmethod
    def from_stored(self, stored: Floats, vector: Floats) -> None:
        """Writes the inverse of `to_stored` into `vector`."""

    @abc.abstractmethod
    def decision_sums(self, vector: Floats) -> Floats:
        """For each entry, its sum with those of the other actions at its decision."""

    def check_memory(self, vectors: int) -> None:  # noqa: B027
        """Refuses if so many vectors of weights would not fit. A walked tree's always do."""

    def pooled(self, plan: Floats) -> Floats:
        """The weights that a realization plan plays by. They differ under imperfect recall."""
        return plan

    def __deepcopy__(self, memo: dict[int, Any]) -> "GameTree":
        return self


class Engine(abc.ABC):
    """Regrets, the current policy and running averages, and the kernels that advance them.

    Attributes:
      regret: [size] cumulative regrets.
      current: [size] the current policy's weights. It may be `regret` itself.
      averages: [num_averages, size] weighted sums of realization plans.
      totals: [num_averages] the sum of the weights in each.
      steps: [TABLE_ROWS, columns] the coming iterations; see `compiled.steps`.
      clock: See `compiled.steps`. Kernels advance it, so Ctrl-C cannot put it out of step.
      step: Runs one iteration, and returns 0 instead if the table has run out.
    """

    current: Floats
    step: Callable[[], int]
    _iterate: Any  # (table, count, *team) -> iterations done
    _respond: Any  # (table, weights, advantages, first player, last player + 1, *team)

    def __init__(self, tree: GameTree, num_averages: int, predictive: bool, alternating: bool):
        self.tree = tree
        self._arguments = (tree, num_averages, predictive, alternating)
        self.regret = aligned_zeros(tree.size)
        self.averages = aligned_zeros(num_averages, tree.size)
        self.totals = np.zeros(num_averages)
        self.steps = np.zeros((TABLE_ROWS, steps.RULE_COLUMNS + 2 * num_averages))
        self.clock = np.zeros(4, np.int64)
        self._results = np.zeros((2, tree.num_players))
        self._threads = min(machine.num_threads(), tree.most_threads)
        self._evaluation_threads = self._team_size(1)
        self._iterating, self._responding = Pacer(), Pacer()
        self._first_average = self.averages[0]
        self._first_address = self._first_average.ctypes.data

    def _bind(self, record: type, values: dict[str, Any]) -> None:
        """Ends construction: tells the kernels where the arrays are."""
        _, num_averages, _, alternating = self._arguments
        shared = {
            "size": self.tree.size,
            "num_players": self.tree.num_players,
            "num_averages": num_averages,
            "alternating": alternating,
            "results": self._results,
        }
        self._table = PointerTable(record, vars(self) | shared | values)
        iterate, address, size = type(self)._iterate, self._table.address, self._team_size(1)
        if size == 1:
            self.step = functools.partial(iterate, address, 1, *ALONE)
        else:
            self.step = functools.partial(self._iterating.run, size, 1, iterate, address, 1)

    def _team_size(self, iterations: int) -> int:
        return max(1, min(self._threads, self.tree.work * iterations // _WORK_PER_THREAD))

    def iterate(self, count: int) -> int:
        """Runs up to `count` iterations from the table, briefly. Returns how many it ran."""
        count = min(count, TABLE_ROWS, 1 + _WORK_PER_CALL // self.tree.work)
        call = type(self)._iterate, self._table.address, count
        return self._iterating.run(self._team_size(count), count, *call)

    def uniform(self) -> Floats:
        """The weights of the uniform policy. They take no memory until they are written to."""
        return np.zeros(self.tree.size, self.regret.dtype)

    def evaluate(self, weights: Floats | None = None) -> Evaluation:
        """Computes a best response for every player. The default is to the first average."""
        if weights is None and self.tree.perfect_recall:
            address = self._first_address  # Asking NumPy takes as long as a small evaluation.
        else:
            weights = self.tree.pooled(self._first_average) if weights is None else weights
            address = weights.ctypes.data
        self._run_responses(address, 0, 0, self.tree.num_players)
        return Evaluation(*self._results.tolist())

    def advantages(self, weights: Floats, player: int, out: Floats) -> float:
        """Returns the value of `player`'s best response to `weights`.

        Writes to the player's part of `out` each action's counterfactual value less that of the
        best action beside it. Any realization plan x of the player then earns `value + x @ out`.
        """
        self._run_responses(weights.ctypes.data, out.ctypes.data, player, player + 1)
        return float(self._results[0, player])

    def _run_responses(self, weights: int, out: int, first: int, stop: int) -> None:
        call = type(self)._respond, self._table.address, weights, out, first, stop
        self._responding.run(self._evaluation_threads, stop - first, *call)

    def vectors(self) -> dict[str, Floats]:
        """The vectors that, with `totals` and the clock, are the whole state."""
        named = {"regret": self.regret}
        if self.current is not self.regret:
            named["current"] = self.current
        return named | {f"average_{k}": row for k, row in enumerate(self.averages)}

    def refresh(self) -> None:  # noqa: B027
        """Recomputes whatever is derived from `current`, after that was written to."""

    def restart_from(self, weights: Floats) -> None:
        """Makes `weights` the current policy, and shares each decision's positive regret out by it.

        Decisions that `weights` never reaches are left alone. It needs perfect recall.
        """
        policy = self.tree.decision_sums(weights)
        reached = policy > 0
        np.divide(weights, policy, out=policy, where=reached)
        mass = self.tree.decision_sums(np.maximum(self.regret, 0))
        np.copyto(self.current, policy, where=reached)
        np.multiply(policy, mass, out=self.regret, where=reached)
        self.refresh()

    def warm_up(self) -> None:
        """Compiles or loads the kernels, so that a clock started afterwards times only the work."""
        self.iterate(0)
        self._run_responses(self._first_address, 0, 0, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        small = {"totals": self.totals, "steps": self.steps, "clock": self.clock}
        return type(self), self._arguments, self.vectors() | small

    def __setstate__(self, state: dict[str, Any]) -> None:
        vectors = self.vectors()
        for name, values in state.items():
            (vectors[name] if name in vectors else getattr(self, name))[...] = values
        self.refresh()
