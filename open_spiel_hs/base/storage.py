"""What files hold: text in any common encoding, CSV, and versioned formats."""

import codecs
import contextlib
import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from open_spiel_hs.base.paths import PathLike, as_path, cannot, write_atomically
from open_spiel_hs.errors import ClusterError, FileError, GameTooLargeError


class Format(NamedTuple):
    name: str
    version: int

    def header(self) -> dict[str, Any]:
        return {"format": f"open_spiel_hs.{self.name}", "version": self.version}

    def check(self, header: Any, path: PathLike) -> None:
        if not isinstance(header, dict) or header.get("format") != self.header()["format"]:
            raise FileError(f"{path} is not an open_spiel_hs {self.name} file. Check the path.")
        version = header.get("version")
        if type(version) is not int or version < 1:
            raise FileError(f"{path} is damaged: its version is {version!r}. Use another copy.")
        if version > self.version:
            raise FileError(
                f"{path} is newer than this release: it has {self.name} format version {version}, "
                f"and this release reads up to {self.version}. Upgrade open_spiel_hs."
            )


def write_text(path: PathLike, text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes CSV in which no text can become a spreadsheet formula."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip(" \n").startswith(tuple("=+-@\t\r"))
        return "'" + value if risky else value

    with write_atomically(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(map(cell, row) for row in rows)
        text.detach()


def read_text(path: PathLike, or_latin: bool = False) -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or perhaps Windows-1252."""
    try:
        data = as_path(path).read_bytes()
    except OSError as error:
        raise cannot("read", path, error) from error
    try:
        return codecs.decode(data, json.detect_encoding(data))
    except UnicodeError as error:
        if or_latin and json.detect_encoding(data) == "utf-8":
            return data.decode("cp1252", "replace")
        raise FileError(f"{path} is not Unicode text. Save it as UTF-8.") from error


@contextlib.contextmanager
def interpreting(path: PathLike) -> Iterator[None]:
    """Reports whatever goes wrong in making sense of a file as damage to that file."""
    try:
        yield
    except (FileError, GameTooLargeError, ClusterError, MemoryError):
        raise
    except Exception as error:  # Damage can trip any layer: zip, JSON, NumPy or our own checks.
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise FileError(f"{path} is truncated or damaged ({cause}). Use another copy.") from error


def read_json(path: PathLike, file_format: Format) -> dict[str, Any]:
    text = read_text(path)
    with interpreting(path):
        content = json.loads(text)
    file_format.check(content, path)
    return content
