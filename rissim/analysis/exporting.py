"""Results for spreadsheets, for MATLAB and for print."""

import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rissim.analysis.intervals import study_intervals
from rissim.analysis.matfile import column_bytes, struct_bytes, write_mat
from rissim.analysis.print_figures import write_figures
from rissim.analysis.redaction import (
    settings_without_folders,
    study_without_folders,
    without_folders,
)
from rissim.analysis.run_tables import RunLike, StudyLike, as_either, destination
from rissim.errors import InputError, did_you_mean
from rissim.results.folder import PathLike, replacing
from rissim.results.outputs import check_writable
from rissim.results.result import Result
from rissim.results.schema import OPTIONAL, SCHEMAS
from rissim.results.spreadsheet import write_csv, write_frame
from rissim.results.study import NOTE, Study

_PICTURES = ("pdf", "svg", "png")
_FORMATS = ("csv", "mat", *_PICTURES)
_MOST_MAT_BYTES = 2**31 - 1  # of one variable
_MOST_EXACT_IN_DOUBLE = 2**53


def export(source: RunLike | StudyLike, to: str = "csv", out: PathLike | None = None) -> list[Path]:
    """Write the tables for a spreadsheet or MATLAB, or figures for a paper. Returns the files.

    Args:
        source: A run or a study, or its folder.
        to: "csv" for a file a table, or "mat" for one file with a struct a table. "pdf", "svg"
            and "png" give a file a figure, each 3.5 inches wide.
        out: The folder to write into. Default: `export/` in the source's folder.
    """
    if to not in _FORMATS:
        raise InputError(f"cannot export to {to!r}. {did_you_mean(to, _FORMATS)}")
    found = as_either(source)
    folder = destination(source, out, "export")
    if isinstance(found, Study):
        found = study_without_folders(found)
    check_writable([folder / f"summary.{to}"])
    folder.mkdir(parents=True, exist_ok=True)
    if to in _PICTURES:
        return write_figures(found, folder, to)
    if to == "mat":
        return [
            _write_mat(found, folder / ("study.mat" if isinstance(found, Study) else "run.mat"))
        ]
    small = _small_tables(found)
    for name, frame in small.items():
        write_frame(folder / f"{name}.csv", frame)
    logs = _logs(found)
    for name in logs:
        assert isinstance(found, Result)
        # Files are logged as they close, and shown in order of arrival.
        rows = [found.files] if name == "files" else found.batches(name)
        batches = chain([pd.DataFrame(columns=SCHEMAS[name].names)], rows)
        write_csv(folder / f"{name}.csv", batches, _is_ascii(found, name))
    return [folder / f"{name}.csv" for name in (*small, *logs)]


def _logs(found: Result | Study) -> list[str]:
    """The names of a run's tables, less the optional ones that are empty."""
    if isinstance(found, Study):
        return []
    return [name for name in SCHEMAS if name not in OPTIONAL or _row_count(found, name)]


def _row_count(run: Result, table: str) -> int:
    return sum(map(len, run.batches(table, SCHEMAS[table].names[:1])))


def _is_ascii(run: Result, table: str) -> bool:
    texts = [field.name for field in SCHEMAS[table] if field.type == "string"]
    batches = run.batches(table, texts) if texts else ()
    return all(word.isascii() for rows in batches for name in texts for word in rows[name].unique())


def _small_tables(found: Result | Study) -> dict[str, pd.DataFrame]:
    if isinstance(found, Study):
        return {"runs": found.runs, "series": found.series, "intervals": study_intervals(found)}
    controller = without_folders(found.controller)
    about = {"scenario": found.scenario.name, "controller": controller, "seed": found.seed}
    return {"summary": pd.DataFrame([about | found.summary()])}


def _write_mat(found: Result | Study, path: Path) -> Path:
    """Each table is a struct of columns, ready for `struct2table`."""
    tables = _small_tables(found)
    for name, frame in tables.items():
        _check_fits(name, frame.columns, [frame])
    if isinstance(found, Result):
        for name in _logs(found):  # before any is loaded whole
            _check_fits(name, SCHEMAS[name].names, found.batches(name))
        tables |= {name: getattr(found, name) for name in _logs(found)}
    content: dict[str, Any] = {
        name: {field: _column(frame[key]) for field, key in _field_names(frame).items()}
        for name, frame in tables.items()
    }
    content["scenario_toml"] = settings_without_folders(found.scenario)
    with replacing(path) as draft, draft.open("wb") as file:
        write_mat(file, content)
    return path


def _check_fits(table: str, keys: Iterable[str], batches: Iterable[pd.DataFrame]) -> None:
    size = struct_bytes(_field_names(keys), table)
    for rows in batches:
        size += sum(column_bytes(_column(values)) for _, values in rows.items())
        if size > _MOST_MAT_BYTES:
            raise InputError(f"the {table} table exceeds a MAT-file's 2 GB; export to csv")


def _field_names(keys: Iterable[str]) -> dict[str, str]:
    """A distinct name that MATLAB allows, for each key."""
    fields: dict[str, str] = {}
    for key in keys:
        field = re.sub(r"\W", "_", key, flags=re.A)
        field = field[:63] if key.startswith(NOTE) else field[-63:]
        fields[f"{field[:55]}__{len(fields)}" if field in fields else field] = key
    return fields


def _column(values: pd.Series) -> Any:
    if pd.api.types.is_bool_dtype(values):
        return values.to_numpy(bool)
    if pd.api.types.is_integer_dtype(values):
        exact = values.between(-_MOST_EXACT_IN_DOUBLE, _MOST_EXACT_IN_DOUBLE)
        if not exact.all():
            return values.to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float)  # MATLAB's integers round whatever they are divided by
    return np.array([str(value) for value in values], object)
