"""Ranges as players type them."""

import os
import re
from typing import Any

import numpy as np

from open_spiel_hs.base import storage
from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.errors import FileError, InputError, warn
from open_spiel_hs.poker.holdem.cards import HAND_NAMES, HANDS, RANKS, parse_cards, plain_suits

_CLASS = "([2-9TJQKA])([2-9TJQKA])([SO]?)"
_LOW, _HIGH = (HANDS // 4).T
_SUITED = HANDS[:, 0] % 4 == HANDS[:, 1] % 4


_SUIT_OF_LOW, _SUIT_OF_HIGH = (HANDS % 4).T
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_COMBO = "([2-9TJQKA])([SHDC])([2-9TJQKA])([SHDC])"
_LONGEST_RANGE = 60_000  # Characters. Every hand, with a weight of 17 digits, takes 35,000.
_MOST_NUMERIC_PAIRS = 100  # Text with more numbers than this is not hands like 22 or 98.


def parse_range(hands: Any) -> Floats:
    """Reads a range of hands.

    Text lists `QQ`, `QQ+`, `AK`, `ATo+`, `A5s-A2s`, `T9s-65s`, `KhQh`, `AhAs-QhQs` or `any`, each
    with an optional weight, as in `AKs:0.5` or `[25%]AKs,AQs[/25%]`. Where they overlap, the last
    one wins. Text of 1,326 numbers is in PioSOLVER's order.

    Args:
      hands: Such text, the path of a file of it, or 1,326 weights in the order of `HAND_NAMES`.

    Returns:
      A weight for each of `HAND_NAMES`.

    Raises:
      InputError: A token or a weight cannot be read.

    Examples:
      >>> float(parse_range("QQ+,AKs:0.5").sum())
      20.0
    """
    if not isinstance(hands, str | os.PathLike):
        return _from_numbers(hands)
    if isinstance(hands, str):
        try:
            return parse_range_text(hands)
        except InputError:
            if not (os.path.isfile(os.path.expanduser(hands)) or re.search(r"\.[a-z]{3}$", hands)):
                raise
    text = storage.read_text(hands)
    try:
        return parse_range_text(text)
    except InputError as error:
        raise FileError(f"{hands}: {error}") from error


def _from_pio(words: list[str]) -> Floats:
    """Its cards run 2c, 2d, 2h, 2s, 3c, ..., and its hands 2d2c, 2h2c, 2h2d, 2s2c, ..."""
    if len(words) != len(HANDS):
        raise InputError(f"This range has {len(words)} numbers, and PioSOLVER's have {len(HANDS)}.")
    low, high = np.sort(HANDS ^ 3).T
    return _from_numbers(np.array(words, float)[high * (high - 1) // 2 + low])


def _from_numbers(numbers: Any) -> Floats:
    try:
        weights = np.array(numbers, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"A range is text like 'QQ+,AKs', or 1326 numbers; got {numbers!r:.60}."
        ) from None
    if weights.shape != (len(HANDS),):
        raise InputError(
            f"A range needs a flat list of {len(HANDS)} weights, one for each of "
            f"holdem.HAND_NAMES; got {weights.size} in the shape {weights.shape}."
        )
    for hand in np.flatnonzero(~np.isfinite(weights) | (weights < 0))[:1]:
        raise InputError(
            f"The weight of {HAND_NAMES[hand]} is {weights[hand]}. "
            "Weights must be finite and not negative."
        )
    return weights


def parse_range_text(text: str) -> Floats:
    """As `parse_range`, for text that must never be taken for the path of a file."""
    if len(text) > _LONGEST_RANGE:
        raise InputError(f"A range has over {_LONGEST_RANGE:,} characters. List each hand once.")
    text = plain_suits(text)
    words = re.findall(r"[^\s,;]+", text)
    if len(words) > _MOST_NUMERIC_PAIRS and all(map(_NUMBER.fullmatch, words)):
        return _from_pio(words)
    weights, first = np.zeros(len(HANDS)), np.full(len(HANDS), np.nan)
    group: float | None = None
    tight = re.sub(r" ?([-:]) ?| ([+%])", r"\1\2", " ".join(text.split()))
    for found in re.finditer(r"\[[^][]*\]|[^ ,;[]+|\[", tight):
        token = found[0]
        if bracket := re.fullmatch(r"\[ ?(/?)([^%]*)%? ?\]", token):
            weight = _weight(bracket[2] + "%", token) if bracket[2] or not bracket[1] else group
            if (group is None) == bool(bracket[1]) or (bracket[1] and weight != group):
                raise InputError(f"The range token {token!r} is unmatched. Write [25%]AKs[/25%].")
            group = None if bracket[1] else weight
            continue
        hands, colon, suffix = token.partition(":")
        weight = _weight(suffix, token) if colon else 1.0
        chosen = _select(hands, token)
        if suffix == "0" and (digits := re.match(r",([0-9]+)(?=$|[ ,;[])", tight[found.end() :])):
            _check_decimal_comma(token, digits[1], removes_hands=bool(weights[chosen].any()))
        weights[chosen] = weight if group is None else weight * group
        first = np.where(chosen & np.isnan(first), weights, first)
    if group is not None:
        raise InputError(f"A weight in the range {text!r} is not closed. Write [25%]AKs[/25%].")
    for hand in np.flatnonzero(np.nan_to_num(first) != weights)[:1]:
        warn(
            f"A range gives {HAND_NAMES[hand]} two weights. The last holds here, "
            f"{weights[hand]:g}; postflop-solver would take the first, {first[hand]:g}."
        )
    return weights


def _check_decimal_comma(token: str, digits: str, removes_hands: bool) -> None:
    """In `QQ:0,75`, the digits may be the weight's decimals, or the hands 75s and 75o."""
    advice = (
        f"For a weight, write {token}.{digits}. For the hand {digits}, put a space after the comma."
    )
    if not removes_hands:
        raise InputError(f"The range has {token},{digits}, with a decimal comma. {advice}")
    warn(f"In a range, {token},{digits} is read as a weight of 0 and then another hand. {advice}")


def _weight(text: str, token: str) -> float:
    try:
        weight = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        weight = -1.0
    if not 0 <= weight <= 1:
        raise InputError(
            f"The range token {token!r} has a bad weight. It must be finite and not negative: "
            "from 0 to 1, or from 0% to 100%."
        )
    return weight


def _select(hands: str, token: str) -> Indices:
    """[1326] whether each hand is one of `hands`."""
    text = hands.upper().replace("10", "T")
    if text in ("ANY", "RANDOM"):
        return np.ones(len(HANDS), bool)
    if re.fullmatch("([2-9TJQKA][SHDC]){2}", text):
        return np.all(sorted(parse_cards(hands)) == HANDS, axis=1)
    if (
        (span := re.fullmatch(rf"{_COMBO}(?:\+|-{_COMBO})", text))
        and span[6] in (None, span[2])
        and span[8] in (None, span[4])
    ):
        ranks = span[1] + span[3] + (f"-{span[5]}{span[7]}" if span[5] else "+")
        low_card, high_card = sorted(parse_cards(text[:4]))
        suited = (low_card % 4 == _SUIT_OF_LOW) & (high_card % 4 == _SUIT_OF_HIGH)
        falling = RANKS.index(span[1]) > RANKS.index(span[3])
        if not span[5] or falling == (RANKS.index(span[5]) > RANKS.index(span[7])):
            return _select(ranks, token) & suited
    if match := re.fullmatch(rf"{_CLASS}(?:(\+)|-{_CLASS})?", text):
        high, low = sorted(map(RANKS.index, match.group(1, 2)), reverse=True)
        suits, to_high, to_low = match[3], high, low
        if match[4]:
            if high - low == 1 and high < 12:
                warn(
                    f"{hands} raises only the kicker here, so it is just {hands[:-1]}. In "
                    "postflop-solver it climbs to AK. For that, write "
                    f"{text[:2]}{suits.lower()}-AK{suits.lower()}."
                )
            to_high, to_low = (12, 12) if high == low else (high, high - 1)
        elif match[5]:
            to_high, to_low = sorted(map(RANKS.index, match.group(5, 6)), reverse=True)
        along = (min(low, to_low) <= _LOW) & (max(low, to_low) >= _LOW)
        if suits:
            along &= (suits == "S") == _SUITED
        if match[7] in (None, suits) and not (suits and high == low):
            if high - low == to_high - to_low:
                return along & (high - low == _HIGH - _LOW)
            if high == to_high > max(low, to_low):
                return along & (high == _HIGH)
    raise InputError(
        f"Unknown range token {token!r}. Write hands like QQ+, 99-66, AK, ATo+, A5s-A2s, KhQh "
        "or AKs:0.5, with commas between them."
    )


def format_range(weights: Floats) -> str:
    """Writes 1,326 weights as range text, to six digits, in the plain form that solvers share.

    A class such as `AKs` is named if all its combos weigh the same. Weights over 1 are scaled down.
    """
    weights = weights / max(weights.max(), 1)
    classes: dict[str, dict[str, str]] = {}
    for name, weight in zip(HAND_NAMES[::-1], weights[::-1], strict=True):
        suits = "" if name[0] == name[2] else "s" if name[1] == name[3] else "o"
        digits = np.format_float_positional(weight, precision=6, fractional=False, trim="-")
        classes.setdefault(name[0] + name[2] + suits, {})[name] = digits
    tokens: dict[str, str] = {}
    for name, combos in classes.items():
        alike = set(combos.values())
        tokens |= {name: alike.pop()} if len(alike) == 1 else combos
    return ",".join(
        name if digits == "1" else f"{name}:{digits}"
        for name, digits in tokens.items()
        if digits != "0"
    )
