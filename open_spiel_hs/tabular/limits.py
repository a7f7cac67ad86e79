"""The limits on a game that is walked."""

import dataclasses

from open_spiel_hs.errors import GameTooLargeError

MAX_HISTORIES = 30_000_000  # This is five times Big Leduc.
MAX_DEPTH = 10_000  # A longer line of play is taken for an endless game.
# This bounds the memory of the keys, for each history that is allowed.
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
            "command-line flag). Or sample it, with the algorithm external-mccfr or "
            "outcome-mccfr (MCCFR). For hold'em, see open_spiel_hs.holdem."
        )
