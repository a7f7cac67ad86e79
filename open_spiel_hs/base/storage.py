"""Reading and writing files: atomic writes, text in any common encoding, versioned formats."""

import codecs
import contextlib
import csv
import io
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from open_spiel_hs.errors import FileError, GameTooLargeError

PathLike = str | os.PathLike[str]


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


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise FileError(f"Expected the path of a file; got {path!r}.")
    return Path(os.path.expanduser(path))


def cannot(verb: str, path: PathLike, error: OSError) -> FileError:
    return FileError(
        f"Cannot {verb} {path}: {error.strerror or error}. Check the path and the disk."
    )


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")


def _is_stream(path: Path) -> bool:
    """A pipe or a device, which a rename would replace rather than write to."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_writable(path: PathLike) -> None:
    """Fails now if `write_atomically(path)` would fail later for want of a place."""
    target = as_path(path)
    try:
        if target.is_dir():
            raise IsADirectoryError("it is a folder")
        if not _is_stream(target):
            probe = _beside(target.resolve())
            probe.touch(exist_ok=False)
            probe.unlink()
    except OSError as error:
        raise cannot("write", path, error) from error


def make_folder(path: PathLike) -> Path:
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _beside(folder / "probe").open("xb") as probe:
            os.unlink(probe.name)
    except OSError as error:
        raise cannot("write to the folder", path, error) from error
    return folder


@contextlib.contextmanager
def write_atomically(path: PathLike) -> Iterator[IO[bytes]]:
    """Yields a file that replaces `path` only once it is whole and on the disk."""
    target = as_path(path)
    try:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        draft = _beside(target)
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot("write", path, error) from error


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


def read_text(path: PathLike) -> str:
    """Reads UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        data = as_path(path).read_bytes()
    except OSError as error:
        raise cannot("read", path, error) from error
    try:
        return codecs.decode(data, json.detect_encoding(data))
    except UnicodeError as error:
        raise FileError(f"{path} is not Unicode text. Save it as UTF-8.") from error


@contextlib.contextmanager
def interpreting(path: PathLike) -> Iterator[None]:
    """Reports whatever goes wrong in making sense of a file as damage to that file."""
    try:
        yield
    except (FileError, GameTooLargeError, MemoryError):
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
