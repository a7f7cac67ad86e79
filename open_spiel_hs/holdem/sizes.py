"""Bet and raise sizes, such as "50%,100%,a" or "2.5x"."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from open_spiel_hs.base import checks
from open_spiel_hs.errors import InputError

STREETS = ("flop", "turn", "river")

ByPlayer = str | Sequence[str]  # For both players, or for (the first, the second).
SizeSpec = ByPlayer | Mapping[str, ByPlayer]  # For every street, or by street.


class Size(NamedTuple):
    number: float
    unit: str  # "%" of the pot after calling, "x" the bet faced, or "c" for chips.

    def total(self, pot_after_call: float, faced: float) -> float:
        """What the player has put in on this street, having bet or raised by this size."""
        if self.unit == "x":
            return faced * self.number
        return faced + (pot_after_call * self.number / 100 if self.unit == "%" else self.number)


def parse_sizes(text: str, raising: bool) -> tuple[Size, ...]:
    sizes = []
    for token in (
        re.sub(r" (?=[%xc])|(?<=all)[ _-]", "", " ".join(text.lower().split()))
        .replace(",", " ")
        .split()
    ):
        match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)([%xc])", token)
        if token in ("a", "allin"):
            sizes.append(Size(math.inf, "c"))
        elif not match or float(match[1]) == 0:
            raise InputError(
                f"Unknown size {token!r} in {text!r}. Write a share of the pot (50%), a multiple "
                "of the bet faced (2.5x), chips (200c) or all-in (a), with commas between them."
            )
        elif match[2] == "x" and not (raising and float(match[1]) > 1):
            raise InputError(
                f"The size {token!r} multiplies the bet faced, so it is for raises only, and must "
                "be above 1x. For a first bet, write a share of the pot (50%)."
            )
        else:
            sizes.append(Size(float(match[1]), match[2]))
    return tuple(sizes)


def sizes_by_street(
    spec: SizeSpec, streets: Sequence[str], raising: bool
) -> list[list[tuple[Size, ...]]]:
    """[street][player] the sizes."""
    name = "raises" if raising else "bets"
    by_street = spec if isinstance(spec, Mapping) else dict.fromkeys(streets, spec)
    for street in by_street:
        if street not in STREETS:
            raise checks.unknown("street", street, STREETS)
    result = []
    for street in streets:
        if street not in by_street:
            raise InputError(f"{name} has no sizes for the {street}. Add them, or '' for none.")
        pair = by_street[street]
        pair = (pair, pair) if isinstance(pair, str) else pair
        if not (isinstance(pair, Sequence) and [type(text) for text in pair] == [str, str]):
            raise InputError(
                f"{name} is text like '50%,a', a pair of such for the two players, or a dict of "
                f"either by street; got {pair!r}."
            )
        result.append([parse_sizes(text, raising) for text in pair])
    return result
