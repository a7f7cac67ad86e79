"""How each solver turns a size into chips, so that its file gives its own tree."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from open_spiel_hs.base import checks
from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem.sizes import Size, Stakes

_SLACK = 1e-9  # Amounts that differ by less than this share are equal.


class Turn(NamedTuple):
    """A player's turn to bet or raise. Amounts are what it has put in on this street."""

    stakes: Stakes
    own: float
    bets: int  # And raises, so far on this street.
    is_last: bool  # Whether `max_raises` allows no raise after this one.
    big_blind: float
    threshold: float  # A larger amount becomes all-in.
    stack: float  # At the start of the game. It sets what counts as a rounding error.

    @property
    def all_in(self) -> float:
        return self.stakes.faced + self.stakes.behind

    @property
    def least(self) -> float:
        """The least legal bet or raise."""
        return self.stakes.faced + max(self.stakes.faced - self.own, self.big_blind)

    def capped(self, amount: float) -> float:
        slack = _SLACK * self.stack
        return (
            math.inf if amount >= self.all_in - slack or amount > self.threshold + slack else amount
        )


def _nearest(chips: float) -> float:
    return math.floor(chips + 0.5) if chips < math.inf else chips


@dataclasses.dataclass(frozen=True)
class Convention:
    """Our own, in which nothing is rounded. An amount of infinity is all-in."""

    def wanted(self, size: Size, turn: Turn) -> float:
        """What a size asks for, before any limit."""
        return size.total(turn.stakes)

    def offers(self, size: Size, turn: Turn) -> bool:
        return size.offered(turn.stakes) and turn.bets <= size.most_raises

    def amount(self, size: Size, turn: Turn) -> float:
        return turn.capped(max(self.wanted(size, turn), turn.least))

    def kept(self, amounts: list[float], turn: Turn) -> list[float]:
        """Those of a decision's amounts, which are in rising order, that stay in the tree."""
        return amounts


@dataclasses.dataclass(frozen=True)
class PioSolver(Convention):
    """Rounding is as in its own scripts. Multiples and caps are known at second hand."""

    def wanted(self, size: Size, turn: Turn) -> float:
        if size.unit == "x":  # It multiplies what is left to call.
            return _nearest(turn.own + size.number * (turn.stakes.faced - turn.own))
        return _nearest(size.total(turn.stakes))

    def amount(self, size: Size, turn: Turn) -> float:
        return math.inf if turn.is_last else super().amount(size, turn)


@dataclasses.dataclass(frozen=True)
class TexasSolver(Convention):
    """It drops a raise that is under the least, even if it is all-in."""

    def wanted(self, size: Size, turn: Turn) -> float:
        return turn.stakes.faced + _nearest(_increase(size, turn))

    def amount(self, size: Size, turn: Turn) -> float:
        amount = min(turn.capped(self.wanted(size, turn)), turn.all_in)
        whole = turn.own + math.floor(amount - turn.own + _SLACK * turn.stack)
        return math.inf if whole >= turn.all_in - _SLACK * turn.stack else whole

    def kept(self, amounts: list[float], turn: Turn) -> list[float]:
        faced = turn.stakes.faced
        least = 2 * faced - turn.own
        return [amount for amount in amounts if faced < min(amount, turn.all_in) >= least]


@dataclasses.dataclass(frozen=True)
class PostflopSolver(Convention):
    """The engine of desktop-postflop.

    Attributes:
      force_allin: A bet becomes all-in if a call would leave at most this share of the pot behind.
      merging: A bet is dropped if the pot with the next larger one is at most this share more.
    """

    force_allin: float = 0.0
    merging: float = 0.0

    def wanted(self, size: Size, turn: Turn) -> float:
        if size.unit == "x":
            return _nearest(size.total(turn.stakes))
        if size.unit == "e":  # Each earlier raise stands for one of the streets.
            streets = (size.number or turn.stakes.streets) - max(turn.bets - 1, 0)
            size = size._replace(number=max(streets, 1))
        return turn.stakes.faced + _nearest(_increase(size, turn))

    def offers(self, size: Size, turn: Turn) -> bool:
        limit = _nearest(turn.stakes.pot * (size.limit / 100))
        return (size.unit == "e" or turn.stakes.behind <= limit) and turn.bets <= size.most_raises

    def amount(self, size: Size, turn: Turn) -> float:
        if (amount := super().amount(size, turn)) == math.inf:
            return amount
        pot = turn.stakes.pot + 2 * (amount - turn.stakes.faced)
        return math.inf if turn.all_in - amount <= _nearest(pot * self.force_allin) else amount

    def kept(self, amounts: list[float], turn: Turn) -> list[float]:
        kept, above = list[float](), math.inf
        for amount in reversed(amounts):
            grown = turn.stakes.pot + min(amount, turn.all_in) - turn.stakes.faced
            if grown * (1 + self.merging) < above * (1 - 1e-12):
                kept, above = [amount, *kept], grown
        return kept


def _increase(size: Size, turn: Turn) -> float:
    """Over the bet faced. The share is taken first, which decides how a half chip rounds."""
    if size.unit == "%":
        return turn.stakes.pot * (size.number / 100)
    return size.total(turn.stakes) - turn.stakes.faced


_PROGRAMS = {"piosolver": PioSolver, "texassolver": TexasSolver, "postflop-solver": PostflopSolver}


def read_convention(given: Any) -> Convention:
    """From None, a program's name, or a dict of its `name` and its settings."""
    if given is None:
        return Convention()
    settings = dict(given) if isinstance(given, Mapping) else {"name": given}
    if not isinstance(name := settings.pop("name", None), str) or name not in _PROGRAMS:
        raise checks.unknown("convention", name, _PROGRAMS)
    known = [field.name for field in dataclasses.fields(_PROGRAMS[name])]
    for setting in settings.keys() - known:
        raise InputError(f"{name} has no setting {setting!r}. It has {', '.join(known) or 'none'}.")
    numbers = {k: checks.positive_number(k, value, or_zero=True) for k, value in settings.items()}
    return _PROGRAMS[name](**numbers)
