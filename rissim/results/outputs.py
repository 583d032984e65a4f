"""Files that are written after long work: check them first, and keep them if the write fails."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from rissim.errors import InputError
from rissim.results.folder import draft_path


def check_writable(paths: Iterable[Path], overwrite: bool = True) -> None:
    """Raise `InputError` unless each of these files can be written. It leaves nothing behind."""
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(f"{path}: exists, and is a folder. Choose another name.")
            if path.exists() and not overwrite:
                raise InputError(f"{path}: exists. Choose another --out, or give --overwrite.")
            _try_writing(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _try_writing(path: Path) -> None:
    """A real write, as permissions do not show a read-only mount or a full disk."""
    missing = [folder for folder in path.parents if not folder.exists()]
    nearest = (missing[-1] if missing else path).parent
    if not nearest.is_dir():
        raise InputError(f"{path}: cannot be written, as {nearest} is a file and not a folder")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft_path(path).write_bytes(b"\0")
    finally:
        with suppress(OSError):
            draft_path(path).unlink()
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()


def write_or_rescue(folder: Path, write: Callable[[Path], object]) -> None:
    """Call `write(folder)`. If it fails, write to a temporary folder, which the error names."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write(folder)
    except OSError as error:
        if not (spare := _rescued(write)):
            raise
        words = f"{error.strerror or error}. The results are in {spare} instead."
        raise OSError(error.errno, words, error.filename) from None


def _rescued(write: Callable[[Path], object]) -> Path | None:
    with suppress(OSError):
        spare = Path(tempfile.mkdtemp(prefix="rissim-rescued-"))
        try:
            write(spare)
        except OSError:
            shutil.rmtree(spare)
        else:
            return spare
    return None
