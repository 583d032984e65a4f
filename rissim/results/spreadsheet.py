"""Write CSV that is safe to open in a spreadsheet: users' text is never run as a formula."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rissim.results.folder import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-\d+\.?\d*")


def as_text(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def write_csv(path: Path, batches: Iterable[pd.DataFrame], ascii_only: bool) -> None:
    """Write CSV. Unless `ascii_only`, add the byte-order mark that Excel needs to detect UTF-8."""
    encoding = "utf-8" if ascii_only else "utf-8-sig"
    with replacing(path) as draft, draft.open("w", encoding=encoding, newline="") as file:
        for number, batch in enumerate(batches):
            texts = [name for name in batch if not pd.api.types.is_numeric_dtype(batch[name])]
            safe = batch.assign(**{name: batch[name].map(as_text) for name in texts})
            safe.rename(columns=as_text).to_csv(file, header=number == 0, index=False)


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    words = [*frame.columns, *frame.select_dtypes(exclude="number").to_numpy().ravel()]
    write_csv(path, [frame], all(str(word).isascii() for word in words))
