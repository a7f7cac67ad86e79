"""Paths, and writing to them so that a kill or a full disk loses nothing."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from open_spiel_hs.errors import FileError

PathLike = str | os.PathLike[str]

_NOT_REPLACEABLE = (errno.EBUSY, errno.EXDEV, errno.EACCES, errno.EPERM, errno.EROFS)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise FileError(f"Expected the path of a file; got {path!r}.")
    return Path(os.path.expanduser(path))


def cannot(verb: str, path: PathLike, error: OSError) -> FileError:
    return FileError(
        f"Cannot {verb} {path}: {error.strerror or error}. Check the path and the disk."
    )


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")


def _descriptor(path: Path) -> int | None:
    """The open file that a path such as /dev/stdout names. To open it anew would empty a log."""
    for _ in range(40):
        folder = os.path.realpath(path.parent)
        if re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", folder):
            return int(path.name) if path.name.isdecimal() else None
        if not path.is_symlink():
            break
        path = Path(folder, os.readlink(path))
    return None


def is_stream(path: Path) -> bool:
    """A pipe or a device, which a rename would replace rather than write to."""
    with contextlib.suppress(FileNotFoundError):
        return stat.S_IFMT(path.stat().st_mode) not in (stat.S_IFREG, stat.S_IFDIR) or (
            _descriptor(path) is not None
        )
    return False


def _probe(target: Path) -> None:
    probe = _beside(target)
    probe.touch(exist_ok=False)
    probe.unlink()


def _check_replaceable(target: Path) -> None:
    """A file that is read-only stays, though a rename could replace it."""
    if target.is_dir():
        raise IsADirectoryError("it is a folder")
    if target.exists():
        os.close(os.open(target, os.O_WRONLY))


def check_writable(path: PathLike) -> None:
    """Fails now if `write_atomically(path)` would fail later for want of a place."""
    target = as_path(path)
    try:
        if not is_stream(target):
            _check_replaceable(target)
            if not target.exists():
                _probe(Path(os.path.realpath(target)))
    except OSError as error:
        raise cannot("write", path, error) from error


def make_folder(path: PathLike) -> Path:
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _probe(folder / "probe")
    except OSError as error:
        raise cannot("write to the folder", path, error) from error
    return folder


@contextlib.contextmanager
def write_atomically(path: PathLike) -> Iterator[IO[bytes]]:
    """Yields a file that replaces `path` only once it is whole and on the disk.

    A pipe or a device is written to directly. A file that cannot be replaced, because it is mounted
    on its own or its folder is closed to us, is overwritten once the new content is whole.
    """
    target = as_path(path)
    try:
        if is_stream(target):
            with _open_stream(target) as stream:
                yield stream
            return
        target = Path(os.path.realpath(target))
        _check_replaceable(target)
        draft = _new_draft(target)
        try:
            with draft.open("wb") as file:
                yield file
                _sync(file)
            _replace(target, draft)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot("write", path, error) from error


def _open_stream(target: Path) -> IO[bytes]:
    if (descriptor := _descriptor(target)) is None:
        return target.open("wb")
    sys.stdout.flush()
    return os.fdopen(os.dup(descriptor), "wb")


def _new_draft(target: Path) -> Path:
    try:
        (draft := _beside(target)).touch(exist_ok=False)
    except OSError as error:
        if not (target.exists() and error.errno in _NOT_REPLACEABLE):
            raise
        (draft := _beside(Path(tempfile.gettempdir(), target.name))).touch(0o600, exist_ok=False)
    return draft


def _sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _replace(target: Path, draft: Path) -> None:
    if draft.parent == target.parent:
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        # Windows refuses while any program has the target open, as virus scanners briefly do.
        for pause in (0.05, 0.2, 0.5, 0) if sys.platform == "win32" else (0,):
            try:
                os.replace(draft, target)
                return _sync_folder(target.parent)
            except OSError as error:
                if error.errno not in _NOT_REPLACEABLE:
                    raise
                time.sleep(pause)
    with draft.open("rb") as source, target.open("r+b") as file:
        # Growing it first finds a full disk while the earlier content can still be left whole.
        size = file.seek(0, os.SEEK_END)
        try:
            source.seek(size)
            shutil.copyfileobj(source, file)
            _sync(file)
        except OSError:
            os.ftruncate(file.fileno(), size)
            raise
        source.seek(0), file.seek(0)
        shutil.copyfileobj(source, file)
        file.truncate()
        _sync(file)


def _sync_folder(folder: Path) -> None:
    """Makes a rename last. Windows cannot open a folder, and some file systems cannot sync one."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
