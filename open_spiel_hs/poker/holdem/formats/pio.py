"""Reads PioSOLVER's tree text, whose lines are `#Key#Value`."""

import re

from open_spiel_hs.errors import InputError
from open_spiel_hs.poker.holdem.formats.settings import Settings, read_number, size_words
from open_spiel_hs.poker.holdem.ranges import parse_range_text
from open_spiel_hs.poker.holdem.sizes import STREETS

_LINE = re.compile(r"#([A-Za-z][\w.]*)#(.*)")
_OFF = ("", "false", "0")  # A setting with such a value asks for nothing.
_SECOND_HAND = "That reading is from another project's tests, and not confirmed with PioSOLVER."
# Settings that stay in the file while their switch is off, by the start of their names.
_SWITCHES = {
    "ICM.": "ICM.Enabled",
    "Rake.": "Rake.Enabled",
    "Cap": "CapEnabled",
    "MergeSimilarBets": "MergeSimilarBets",
}


def recognises(text: str) -> bool:
    return any(_LINE.fullmatch(line.strip()) for line in text.splitlines())


def read(text: str) -> Settings:
    fields, commands = _split(text)
    settings = Settings()
    fields.pop("TreeBuilding", None)  # It gives the version of the text.
    if (kind := fields.pop("Type", "NoLimit")).lower() != "nolimit":
        raise InputError(f"Type is {kind!r}, and we solve only NoLimit trees.")
    if _is_on(fields, "ICM.Enabled"):
        raise InputError("ICM.Enabled is True, and we solve only for chips. Set it to False.")
    for start, switch in _SWITCHES.items():
        if not _is_on(fields, switch):
            fields = {key: value for key, value in fields.items() if not key.startswith(start)}
    if fields.get("UseUnifiedBetAfterRaise", "").lower() == "false":
        fields.pop("UnifiedBetAfterRaise", None)

    arguments = settings.arguments
    arguments["convention"] = "piosolver"
    for key, name in (("Range0", "oop"), ("Range1", "ip")):
        if hands := fields.pop(key, ""):
            arguments[name] = parse_range_text(hands)
    if board := fields.pop("Board", ""):
        arguments["board"] = board
    for key, name in (("Pot", "pot"), ("EffectiveStacks", "stack")):
        if key in fields:
            arguments[name] = read_number(key, fields.pop(key))
    if least := _take_number(fields, "MinimumBetsize"):
        arguments["big_blind"] = least
    if threshold := _take_number(fields, "AllinThreshold"):
        arguments["allin_threshold"] = min(threshold / 100, 1)
    if fields.pop("Rake.Enabled", None):
        arguments["rake"] = _take_number(fields, "Rake.Fraction")
        if "Rake.Cap" in fields:
            arguments["rake_cap"] = _take_number(fields, "Rake.Cap")
    _read_sizes(fields, settings)
    if fields.pop("CapEnabled", None):
        _read_caps(fields, settings)
    settings.unused += [f"{k}={v:.40}" for k, v in fields.items() if v.lower() not in _OFF]
    if commands:
        names = ", ".join(dict.fromkeys(command.split()[0][:40] for command in commands))
        settings.notes.append(f"Only the #Key#Value lines are read, and not these: {names}.")
    return settings


def _split(text: str) -> tuple[dict[str, str], list[str]]:
    """Returns the settings by key, and the commands that a saved script adds."""
    fields: dict[str, str] = {}
    commands = []
    for line in filter(None, map(str.strip, text.splitlines())):
        if not (match := _LINE.fullmatch(line)):
            commands.append(line)
        elif fields.setdefault(match[1], match[2].strip()) != match[2].strip():
            raise InputError(f"{match[1]} appears twice, with two values. Keep one.")
    return fields, commands


def _is_on(fields: dict[str, str], key: str) -> bool:
    value = fields.get(key, "").lower()
    if value not in (*_OFF, "true"):
        raise InputError(f"{key} must be True or False; got {fields[key]!r:.40}.")
    return value == "true"


def _take_number(fields: dict[str, str], key: str) -> float:
    return read_number(key, fields.pop(key, "") or 0)


def _read_sizes(fields: dict[str, str], settings: Settings) -> None:
    most = _take_number(fields, "AddAllinOnlyIfLessThanThisTimesThePot")
    all_in = f"a{most:f}%" if most else "a"
    sizes: dict[str, dict] = {"bets": {}, "raises": {}, "donks": {}}

    def offered(key: str, added: list[str]) -> str:
        """All-in is added only to a list that has a size."""
        words = ["a" if word.lower() == "ai" else word for word in size_words(fields.pop(key, ""))]
        return ",".join(words + added) if words else ""

    for street in STREETS:
        for config in (f"{street.title()}Config", f"{street.title()}ConfigIP"):
            added = [all_in] if _is_on(fields, f"{config}.AddAllin") else []
            fields.pop(f"{config}.AddAllin", None)
            for kind, key in (("bets", "BetSize"), ("raises", "RaiseSize")):
                sizes[kind].setdefault(street, []).append(offered(f"{config}.{key}", added))
            if not config.endswith("IP") and street != "flop":
                sizes["donks"][street] = offered(f"{config}.DonkBetSize", added)
    settings.arguments |= sizes
    if any("x" in text for pair in sizes["raises"].values() for text in pair):
        settings.notes.append(
            f"A re-raise by a multiple multiplies what is left to call. {_SECOND_HAND}"
        )


def _read_caps(fields: dict[str, str], settings: Settings) -> None:
    """A cap counts the bet and the raises of a street. One of 0 is none."""
    if "CapPerStreet" in fields:
        fields.pop("Cap", None)
        counts = fields.pop("CapPerStreet").split("\\n")
    else:
        counts = [fields.pop("Cap", "")] * len(STREETS)
    if len(counts) != len(STREETS):
        raise InputError("CapPerStreet must have three counts, with \\n between them.")
    caps = [read_number("CapPerStreet", count or 0) for count in counts]
    settings.arguments["max_raises"] = {
        street: cap - 1 for street, cap in zip(STREETS, caps, strict=True) if cap
    }
    cap = "A cap counts the bet and the raises, and the last of them is all-in."
    settings.notes.append(f"{cap} {_SECOND_HAND}")
