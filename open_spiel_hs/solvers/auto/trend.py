"""How a run's exploitability has fallen, and so when to measure it next."""

import dataclasses
import math

import numpy as np

from open_spiel_hs.compiled.engine import GameTree

# Under this `GameTree.work` a measurement takes about a millisecond, so it may be frequent.
_SMALL_WORK = 1_000_000


@dataclasses.dataclass
class Trend:
    """`results` has each iteration that was measured, with the least exploitability up to it."""

    results: list[tuple[int, float]] = dataclasses.field(default_factory=list)

    @property
    def last_iteration(self) -> int:
        return self.results[-1][0] if self.results else 0

    def record(self, iteration: int, exploitability: float) -> None:
        lowest = min(exploitability, self.results[-1][1] if self.results else math.inf)
        self.results.append((iteration, lowest))

    def next_check(self, tree: GameTree, iteration: int, target: float) -> int:
        """Where it would meet the target if it fell as 1/t^2, within bounds."""
        if not self.results:
            return iteration // 10 * 10 + 10
        done, exploitability = self.results[-1]
        often = not tree.memory_bound or tree.work < _SMALL_WORK
        latest = done + max(10, done // 4 if often else done * 3 // 4)
        hoped = done * math.sqrt(exploitability / target) if target else math.inf
        if target and not often:  # While the target is far, a measurement would tell little.
            latest = max(latest, int(min(0.8 * hoped, 4 * done)))
        return int(min(latest, max(hoped, done + max(4, done // 20))))

    def iterations_left(self, target: float) -> float:
        """To the target, if it keeps the slope of the last doubling on logarithmic axes."""
        if not self.results:
            return math.inf
        logs = np.log(np.maximum(self.results, 1e-300))
        done, now = self.results[-1]
        fall = float(np.interp(logs[-1, 0] - math.log(2), logs[:, 0], logs[:, 1]) - logs[-1, 1])
        slope = max(fall / math.log(2), 0.3)
        return done * (min(max(now / max(target, 1e-300), 1), 1e30) ** (1 / slope) - 1)
