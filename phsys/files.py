"""Writing a file so that it is either whole or not there."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import ModelError

AnyPath = str | os.PathLike[str]


def as_path(path: AnyPath) -> Path:
    """Return a path, or say that the argument is none."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be a file name, not {type(path).__name__}")
    return Path(path)


def check_writable(path: Path) -> None:
    """Raise if a file cannot be created at a path."""
    if not path.parent.is_dir():
        raise ModelError(f"the folder {str(path.parent)!r} does not exist; create it first")
    if path.exists() and not path.is_file():
        raise ModelError(f"{str(path)!r} exists and is not a plain file; choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    check_writable(path)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".phsys-") as folder:
        scratch = Path(folder) / f"part{path.suffix.lower()}"
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)


def one_line(error: object) -> str:
    """Return a library's message without its line breaks."""
    return " ".join(str(error).split())
