"""Open a text or Parquet table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rissim.io.tables.headings import SECONDS, Heading
from rissim.io.tables.table import Table
from rissim.io.tables.text import Score, TextTable
from rissim.io.text import numbered_lines, open_text


@contextmanager
def open_table(path: Path, score: Score | None) -> Iterator[Table]:
    if is_parquet(path):
        yield ParquetTable(path)
        return
    with open_text(path) as file:
        yield TextTable(path, numbered_lines(file, path), score)


def is_parquet(path: Path) -> bool:
    with open_text(path) as file:
        return file.read(4) == "PAR1"


class ParquetTable(Table):
    kind = "a Parquet table"
    line_word = "row"
    by_numpy = True
    holds_numbers = True

    def __init__(self, path: Path) -> None:
        import pyarrow.parquet as pq

        super().__init__(path)
        with self._reading():
            self.headings = [Heading.of(name) for name in pq.read_schema(path).names]

    def __iter__(self) -> Iterator[list[str]]:
        import pyarrow.parquet as pq

        with self._reading(), pq.ParquetFile(self.path) as file:
            for batch in file.iter_batches(4096, use_threads=False):
                for cells in zip(*map(_texts, batch.columns), strict=True):
                    self.line += 1
                    if any(cells):
                        yield list(cells)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        import pyarrow as pa

        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self.error(f"is damaged Parquet: {error}") from None


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_duration(column.type):
        per_s = SECONDS[column.type.unit]
        return ["" if n is None else repr(n * per_s) for n in column.cast(pa.int64()).to_pylist()]
    try:
        texts = column.cast(pa.string()).to_pylist()
    except pa.ArrowException:  # a type with no text form, such as a list or a geometry
        return [""] * len(column)
    return ["" if text in (None, "nan") else text.strip() for text in texts]
