"""The ns-3 module, whose C++ source is the folder `rissim` beside this file."""

from pathlib import Path

from rissim.errors import InputError
from rissim.results.bundle import write_files

_SOURCE = Path(__file__).with_name("rissim")


def write_module(folder: Path, overwrite: bool) -> None:
    """Write the module to `folder`. Modified files are replaced only with `overwrite`."""
    paths = (path for path in _SOURCE.rglob("*") if path.is_file())
    files = {path.relative_to(_SOURCE).as_posix(): path.read_bytes() for path in paths}
    for name, content in sorted(files.items()):
        if not overwrite and (there := folder / name).exists() and there.read_bytes() != content:
            raise InputError(
                f"{there}: exists, and is not the module's. Choose another folder, or replace it "
                "with --overwrite."
            )
    write_files(folder, files)
