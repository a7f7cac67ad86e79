"""Arrays that live in files, so that the system keeps in memory only the parts in use."""

import math
import mmap
import os
import shutil
import tempfile
from typing import IO, Any

import numpy as np

from open_spiel_hs.base import paths
from open_spiel_hs.base.arrays import Indices
from open_spiel_hs.errors import FileError

_BYTES_PER_WRITE = 2**22  # Where a file can only be filled by writing, this bounds the buffer.


def check_room(folder: paths.PathLike, num_bytes: int) -> None:
    """Refuses to go on unless the folder can be written to, and its disk has that much free."""
    if num_bytes > (free := shutil.disk_usage(paths.make_folder(folder)).free):
        raise FileError(
            f"The solver needs {num_bytes / 1e9:,.2f} GB in {folder}, and that disk has "
            f"{free / 1e9:,.2f} GB free. Use another storage_dir, or precision=16."
        )


def mapped_zeros(folder: paths.PathLike, *shape: int, dtype: Any) -> Indices:
    """Returns zeros in a file with no name, which goes when the array or its process does."""
    num_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    if not num_bytes:
        return np.zeros(shape, dtype)
    check_room(folder, num_bytes)
    try:
        with tempfile.TemporaryFile(dir=paths.as_path(folder)) as file:
            _reserve(file, num_bytes)
            return np.frombuffer(mmap.mmap(file.fileno(), num_bytes), dtype).reshape(shape)
    except OSError as error:
        raise paths.cannot(f"store {num_bytes / 1e9:,.2f} GB in", folder, error) from error


def _reserve(file: IO[bytes], num_bytes: int) -> None:
    """Takes the disk's blocks now. A write to a mapped file on a full disk kills the process."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, num_bytes)
        return
    for start in range(0, num_bytes, _BYTES_PER_WRITE):
        file.write(bytes(min(_BYTES_PER_WRITE, num_bytes - start)))
    file.flush()
