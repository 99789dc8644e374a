"""Output that appears whole or not at all."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..core.errors import HybridBeliefError


@contextmanager
def _scratch(near: Path) -> Iterator[Path]:
    """A temporary folder on the same file system as `near`, so that a rename from it is atomic."""
    existing = next(each for each in (near, *near.absolute().parents) if each.is_dir())
    try:
        with TemporaryDirectory(prefix=".hybrid-belief-", dir=existing) as name:
            yield Path(name)
    except OSError as error:
        raise HybridBeliefError(f"cannot write to {near}: {error.strerror or error}") from None


@contextmanager
def staged_folder(folder: Path, superseded: Sequence[str] = ()) -> Iterator[Path]:
    """Yields an empty folder whose entries move into `folder` if the block succeeds.

    Entries named in `superseded` go too, so that no file of an earlier run passes for a new one.
    """
    if folder.exists() and not folder.is_dir():
        raise HybridBeliefError(f"{folder} is a file, not a folder")
    with _scratch(folder) as scratch:
        yield scratch
        folder.mkdir(parents=True, exist_ok=True)
        for name in {*superseded, *(each.name for each in scratch.iterdir())}:
            if (folder / name).is_dir() and name in superseded:
                shutil.rmtree(folder / name)
            if (scratch / name).exists():
                (scratch / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


@contextmanager
def staged_file(file: Path, backup: Path | None = None) -> Iterator[Path]:
    """Yields a temporary path, whose file atomically replaces `file` if the block succeeds.

    If `backup` is given, the old file is kept under that path.
    """
    if file.is_dir():
        raise HybridBeliefError(f"{file} is a folder, not a file")
    with _scratch(file.parent) as scratch:
        yield scratch / file.name
        _sync(scratch / file.name)
        file.parent.mkdir(parents=True, exist_ok=True)
        if backup and file.is_file():
            _keep(file, scratch / backup.name, backup)
        (scratch / file.name).replace(file)
        with suppress(OSError):  # Not every file system can sync a folder.
            _sync(file.parent)


def _keep(file: Path, staged: Path, backup: Path) -> None:
    """Backs a file up by a link or a copy.

    Moving it would let a crash leave nothing at its path.
    """
    try:
        os.link(file, staged)
    except OSError:
        shutil.copyfile(file, staged)
    staged.replace(backup)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
