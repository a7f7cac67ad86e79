"""The words, strings and numbers that Gambit's two formats are made of."""

import decimal
import math
import re
from decimal import Decimal

from open_spiel_hs.errors import FileError

# Numbers are summed with far more digits than a float has, and rounded once.
EXACT = decimal.Context(prec=80, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)

_TOKEN = re.compile(
    r'(?:[\s\ufeff\u200b\x1a]++|\#[^\r\n]*+)*+("(?:[^"\\]++|\\.)*+"|[{},"]|[^\s{},"\ufeff\x1a]*+)',
    re.DOTALL,
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]++(?:/[0-9]++$|\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]{1,9})?")
_NEWLINE = r"\r\n?|\n"
_DECIMAL_COMMA = "If that is a decimal comma, write a point instead"


class Tokens:
    """A cursor. `next` is the coming token: a string keeps its quotes, and "" is the end."""

    def __init__(self, text: str, source: str, whole: bool = True) -> None:
        self.text, self._source, self._whole = text, source, whole
        self._matches = _TOKEN.finditer(text)
        self.next, self.position = "", 0
        self.take()

    def take(self) -> str:
        taken, match = self.next, next(self._matches, None)
        self.next, self.position = (match[1], match.start(1)) if match else ("", len(self.text))
        if self.next == '"' and self._whole:
            raise self.error("a quote is opened and never closed")
        return taken

    def where(self, position: int | None = None) -> str:
        before = self.text[: self.position if position is None else position]
        if position is None and not self.next:
            before = before.rstrip()
        return f"{self._source}, line {1 + len(re.findall(_NEWLINE, before))}"

    def error(self, cause: str, position: int | None = None) -> FileError:
        return FileError(f"{self.where(position)}: {cause}.")

    def unexpected(self, wanted: str) -> FileError:
        found = repr(self.next[:40]) if self.next else "the end of the file"
        hint = f". {_DECIMAL_COMMA}" if self._in_a_number() else ""
        return self.error(f"expected {wanted}, but found {found}{hint}")

    def _in_a_number(self) -> bool:
        around = self.text[self.position - 1 : self.position + 2]
        return self.next == "," and bool(re.fullmatch("[0-9],[0-9]", around))

    def skip(self, token: str) -> bool:
        return self.next == token and bool(self.take())

    def expect(self, token: str, purpose: str) -> None:
        if not self.skip(token):
            raise self.unexpected(f"{token} {purpose}")

    @property
    def at_string(self) -> bool:
        return len(self.next) > 1 and self.next[0] == '"'

    def string(self, what: str) -> str:
        """As written, but for its escaped quotes."""
        if not self.at_string:
            raise self.unexpected(f"{what} in straight quotes")
        return self.take()[1:-1].replace('\\"', '"')

    def label(self, what: str) -> str:
        return self.string(what).replace("\\\\", "\\")

    def labels(self, what: str) -> list[str]:
        self.expect("{", f"before the {what}s")
        found = [self.label(f"a name for at least one {what}")]
        while not self.skip("}"):
            found.append(self.label(f"}} or another {what}"))
        return found

    def whole(self, what: str, least: int, most: float = math.inf) -> int:
        if not (self.next.isascii() and self.next.isdecimal() and len(self.next) < 100):
            raise self.unexpected(what)
        if not least <= int(self.next) <= most:
            bound = f"at least {least}" if most == math.inf else f"from {least} to {most}"
            raise self.error(f"{what} must be {bound}, and is {self.next}")
        return int(self.take())

    def number(self, what: str) -> Decimal:
        word = self.next.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(word):
            raise self.unexpected(f"{what}, such as -2, 0.5 or 1/3")
        numerator, _, denominator = word.partition("/")
        value = EXACT.create_decimal(numerator)
        if denominator:
            if not denominator.strip("0"):
                raise self.error(f"{word[:40]} divides by zero")
            value = EXACT.plus(EXACT.divide(value, EXACT.create_decimal(denominator)))
        if value and not 0 < abs(float(value)) < math.inf:
            raise self.error(f"{word[:40]} is beyond the range of a float. Rescale the payoffs")
        self.take()
        return value

    def payoffs(self, players: int) -> list[Decimal]:
        """Those of one outcome, up to and including the closing brace."""
        start, found, tight, spaced = self.position, [], False, False
        while not self.skip("}"):
            found.append(self.number("} or one of the payoffs"))
            tight |= self._in_a_number()
            spaced |= not self.skip(",") and self.next != "}"
        if len(found) != players:
            hint = f". {_DECIMAL_COMMA}" if tight else ""
            raise self.error(f"{len(found)} payoffs are given for {players} players{hint}", start)
        if tight and spaced:
            raise self.error(f"only some payoffs have a comma between. {_DECIMAL_COMMA}", start)
        return found

    def skip_separator(self) -> None:
        if not self._in_a_number():
            self.skip(",")

    def prologue(self, kind: str, version: str) -> tuple[str, list[str]]:
        """Reads the title and the players."""
        if not self.skip(kind):
            raise self.error(f"this is not in Gambit's format, which starts with {kind}")
        self.expect(version, "as the version of the format")
        if not (self.skip("R") or self.skip("D")):
            raise self.unexpected("R after the version")
        return self.label("the title"), self.labels("player")

    def end(self, what: str) -> None:
        if self.next:
            raise self.unexpected(f"the end of the file after {what}")
