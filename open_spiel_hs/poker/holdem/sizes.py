"""Bet and raise sizes, such as "50%,100%,a" or "2.5x"."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

from open_spiel_hs.base import checks
from open_spiel_hs.errors import InputError, warn

STREETS = ("flop", "turn", "river")

ByPlayer = str | Sequence[str]  # For both players, or for (the first, the second).
SizeSpec = ByPlayer | Mapping[str, ByPlayer]  # For every street, or by street.


_LEAST_BARE_NUMBER = 5  # Below this, 0.5 or 2.5 is more likely a share or a multiple.
_NUMBER = r"[0-9]+(?:\.[0-9]*)?|\.[0-9]+"
_LONGEST_SIZES = 2000  # Characters in one list of sizes.


class Stakes(NamedTuple):
    """What a size depends on."""

    pot: float  # After calling.
    faced: float  # The opponent's chips on this street.
    behind: float  # After calling.
    streets: int  # This one and those to come.


class Size(NamedTuple):
    number: float
    # "%" of the pot after calling, "x" the bet faced, "c" for chips, or "e" for the geometric size
    # over that many streets, or with 0 over all that are left.
    unit: str
    # In percent of the pot after calling. A geometric size is cut down to it, and an all-in that
    # is larger is not offered.
    limit: float = math.inf
    most_raises: float = math.inf  # It is offered for only so many raises on a street.

    def offered(self, at: Stakes) -> bool:
        return self.unit == "e" or at.behind <= at.pot * self.limit / 100

    def total(self, at: Stakes) -> float:
        """What the player has put in on this street, having bet or raised by this size."""
        if self.unit == "x":
            return at.faced * self.number
        if self.unit == "e":
            growth = (2 * at.behind / at.pot + 1) ** (1 / (self.number or at.streets))
            return at.faced + at.pot * min((growth - 1) / 2, self.limit / 100)
        return at.faced + (at.pot * self.number / 100 if self.unit == "%" else self.number)

    def __str__(self) -> str:
        text = f"{self.number:g}{self.unit}" if self.number else self.unit
        return text if self.limit == math.inf else f"{text}{self.limit:g}%"


def check_length(text: str) -> None:
    if len(text) > _LONGEST_SIZES:
        raise InputError(f"A list of sizes has over {_LONGEST_SIZES:,} characters. Shorten it.")


def parse_sizes(text: str, raising: bool) -> tuple[Size, ...]:
    check_length(text)
    tight = re.sub(r" (?=[%xc])|(?<=all)[ _-]", "", " ".join(text.lower().split()))
    if comma := re.search(r"(?<![\w.%])([0-9]+),[0-9][%xc]", tight):
        warn(
            f"The sizes {text!r} are read as {comma[1]} and then another size. If {comma[0]} has "
            f"a decimal comma, write {comma[0].replace(',', '.')}."
        )
    return tuple(_size(token, text, raising) for token in re.split("[ ,;]+", tight) if token)


def _size(token: str, text: str, raising: bool) -> Size:
    match = re.fullmatch(rf"(?:(a|allin)|([1-9]?)e)(?:({_NUMBER})%)?", token)
    if match and (limit := float(match[3] or math.inf)):
        return Size(math.inf, "c", limit) if match[1] else Size(int(match[2] or 0), "e", limit)
    if (match := re.fullmatch(r"([1-9][0-9]*)c([1-9][0-9]?)r", token)) and raising:
        return Size(float(match[1]), "c", most_raises=int(match[2]))
    match = re.fullmatch(rf"({_NUMBER})([%xc]?)", token)
    if not match or float(match[1]) == 0:
        raise InputError(
            f"Unknown size {token!r} in {text!r}. Write a share of the pot (50%), a multiple of "
            "the bet faced (2.5x), chips (200c), geometric (e, 2e, 3e200%) or all-in (a), with "
            "commas between them."
        )
    number = float(match[1])
    if not match[2] and number < _LEAST_BARE_NUMBER:
        multiple = f", {token}x for a multiple of the bet faced" if raising and number > 1 else ""
        raise InputError(
            f"The size {token!r} is ambiguous. Write {100 * number:g}% for that many pots, "
            f"{token}% for so small a share{multiple}, or {token}c for chips."
        )
    if match[2] == "x" and not (raising and number > 1):
        raise InputError(
            f"The size {token!r} multiplies the bet faced, so it is for raises only, and must "
            "be above 1x. For a first bet, write a share of the pot (50%)."
        )
    return Size(number, match[2] or "%")


def parse_share(name: str, value: object) -> float:
    """A number such as 0.05, or text such as "5%"."""
    share = value
    if isinstance(value, str) and (match := re.fullmatch(rf"({_NUMBER}) ?(%?)", value.strip())):
        share = float(match[1]) / (100 if match[2] else 1)
    if not (checks.is_number(share) and 0 <= cast(float, share) <= 1):
        raise InputError(f"{name} is a share from 0 to 1, or text such as '5%'; got {value!r}.")
    return float(cast(float, share))


def by_street(spec: Any, streets: Sequence[str]) -> list[Any]:
    """One value for every street, or a dict of them, in which a street that is absent gets None."""
    if not isinstance(spec, Mapping):
        return [spec] * len(streets)
    for street in spec:
        if street not in STREETS:
            raise checks.unknown("street", street, STREETS)
    return list(map(spec.get, streets))


def sizes_by_street(
    spec: SizeSpec, streets: Sequence[str], raising: bool
) -> list[list[tuple[Size, ...]]]:
    """[street][player] the sizes."""
    name = "raises" if raising else "bets"
    result = []
    for street, pair in zip(streets, by_street(spec, streets), strict=True):
        if pair is None:
            raise InputError(f"{name} has no sizes for the {street}. Add them, or '' for none.")
        pair = (pair, pair) if isinstance(pair, str) else pair
        if not (isinstance(pair, Sequence) and [type(text) for text in pair] == [str, str]):
            raise InputError(
                f"{name} is text like '50%,a', a pair of such for the two players, or a dict of "
                f"either by street; got {pair!r}."
            )
        result.append([parse_sizes(text, raising) for text in pair])
    return result
