"""What a reader finds in another solver's file."""

import dataclasses
import math
import re
from typing import Any

from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem.sizes import check_length


@dataclasses.dataclass
class Settings:
    """A file's content.

    Attributes:
      arguments: `Endgame`'s arguments, with `oop` and `ip` in place of `ranges`. Those that the
        file leaves open are absent.
      unused: The settings that we cannot honour, as the file writes them.
      notes: Whole sentences on what else differs from the program that the file is for.
    """

    arguments: dict[str, Any] = dataclasses.field(default_factory=dict)
    unused: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)


def read_number(name: str, value: object) -> float:
    """Reads a setting that is a finite number and not negative."""
    try:
        number = math.nan if isinstance(value, bool) else float(str(value))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a number such as 100 or 0.5; got {value!r:.40}.")
    return number


def size_words(text: str) -> list[str]:
    """Splits a list of sizes. In these files a bare number is a percentage, however small."""
    check_length(text)
    words = re.findall(r"[^\s,;]+", text)
    return [f"{word}%" if re.fullmatch(r"([0-9]?e)?[0-9.]+", word) else word for word in words]
