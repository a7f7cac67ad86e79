"""Refuses games that are too large to walk, before walking them where possible."""

import dataclasses
import random

import pyspiel

from open_spiel_hs.errors import GameTooLargeError

MAX_HISTORIES = 30_000_000
MAX_DEPTH = 10_000
_INFO_STATE_BYTES_PER_HISTORY = 30


@dataclasses.dataclass(frozen=True)
class Limits:
    max_histories: int = MAX_HISTORIES
    max_depth: int = MAX_DEPTH

    def check_histories(self, count: int) -> None:
        if count > self.max_histories:
            raise self.too_large(f"it has more than {self.max_histories:,} histories")

    def check_info_states(self, num_bytes: int) -> None:
        """Long information-state strings can exhaust memory well inside the history limit."""
        most = _INFO_STATE_BYTES_PER_HISTORY * max(self.max_histories, MAX_HISTORIES)
        if num_bytes > most:
            raise self.too_large(f"its information states take more than {most / 1e9:.1f} GB")

    def check_depth(self, depth: int) -> None:
        if depth > self.max_depth:
            raise GameTooLargeError(
                f"The game is too deep, or endless: a line of play is longer than "
                f"{self.max_depth:,} moves. If it does end, raise max_depth "
                "(an argument of walk_game, and a command-line flag)."
            )

    def too_large(self, reason: str) -> GameTooLargeError:
        return GameTooLargeError(
            f"The game is too large for a tabular solver: {reason}. Use a smaller game, or raise "
            f"max_histories from {self.max_histories:,} (an argument of walk_game, and a "
            "command-line flag). For hold'em, see open_spiel_hs.holdem."
        )


def estimate_histories(game: pyspiel.Game, limits: Limits) -> int:
    """Estimates the tree's size from seeded playouts, and refuses it if far over the limit.

    This is Knuth's estimator. It is unbiased, so an estimate c times too high has a probability
    under 1/c. It is noisy on lopsided trees, so a modest excess must show in three larger samples.
    """
    rng = random.Random(0)
    hopeless = 1e6 * limits.max_histories

    def sample(playouts: int) -> float:
        total = 0.0
        for _ in range(playouts):
            total += _playout(game, rng, limits, hopeless * playouts) / playouts
            if total > hopeless:
                raise limits.too_large(f"random play suggests over {hopeless:.0e} histories")
        return total

    estimate = sample(16)
    if estimate > limits.max_histories / 1000:
        samples = [sample(100) for _ in range(3)]
        estimate = sum(samples) / 3
        if min(samples) > 4 * limits.max_histories:
            raise limits.too_large(f"random play suggests about {estimate:.0e} histories")
    return round(estimate)


def _playout(game: pyspiel.Game, rng: random.Random, limits: Limits, enough: float) -> float:
    state = game.new_initial_state()
    width = total = 1.0
    depth = 0
    while not state.is_terminal() and total <= enough:
        if state.is_chance_node():
            actions = [action for action, _ in state.chance_outcomes()]
        else:
            actions = state.legal_actions()
        if not actions or state.is_simultaneous_node():
            break  # The walk will say what is wrong.
        depth += 1
        limits.check_depth(depth)
        width *= len(actions)
        total += width
        state.apply_action(rng.choice(actions))
    return total
