"""Results for spreadsheets and for MATLAB."""

import re
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rissim.analysis.intervals import study_intervals
from rissim.analysis.sources import RunLike, StudyLike, as_either, destination
from rissim.errors import InputError, did_you_mean
from rissim.results.bundle import Bundle
from rissim.results.folder import PathLike, replacing
from rissim.results.result import Result
from rissim.results.schema import SCHEMAS
from rissim.results.spreadsheet import write_csv, write_frame
from rissim.results.study import Study

_FORMATS = ("csv", "mat")
_MOST_MAT_BYTES = 2**31


def export(source: RunLike | StudyLike, to: str = "csv", out: PathLike | None = None) -> list[Path]:
    """Write a CSV file for each table, or one MAT-file, into `out` or else the source's `export/`.

    Returns the files written.
    """
    if to not in _FORMATS:
        raise InputError(f"cannot export to {to!r}. {did_you_mean(to, _FORMATS)}")
    found, folder = as_either(source), destination(source, out, "export")
    folder.mkdir(parents=True, exist_ok=True)
    if to == "mat":
        return [
            _write_mat(found, folder / ("study.mat" if isinstance(found, Study) else "run.mat"))
        ]
    small = _small_tables(found)
    for name, frame in small.items():
        write_frame(folder / f"{name}.csv", frame)
    if isinstance(found, Result):
        ids = (rows.user.unique() for rows in found.batches("users", ["user"]))
        ascii_only = all(map(str.isascii, chain(found.events.id, chain.from_iterable(ids))))
        for name, schema in SCHEMAS.items():
            batches = chain([pd.DataFrame(columns=schema.names)], found.batches(name))
            write_csv(folder / f"{name}.csv", batches, ascii_only or name in ("slots", "ris"))
    names = [*small, *SCHEMAS] if isinstance(found, Result) else small
    return [folder / f"{name}.csv" for name in names]


def _small_tables(found: Result | Study) -> dict[str, pd.DataFrame]:
    if isinstance(found, Study):
        return {"runs": found.runs, "series": found.series, "intervals": study_intervals(found)}
    about = {"scenario": found.scenario.name, "controller": found.controller, "seed": found.seed}
    return {"summary": pd.DataFrame([about | found.summary()])}


def _write_mat(found: Result | Study, path: Path) -> Path:
    """Each table is a struct of columns, ready for `struct2table`."""
    from scipy.io import savemat

    tables = _small_tables(found)
    if isinstance(found, Result):
        for name, schema in SCHEMAS.items():
            rows = sum(map(len, found.batches(name, ["time_s"])))
            if 8 * rows * len(schema) > _MOST_MAT_BYTES:
                raise InputError(f"the {name} table exceeds a MAT-file's 2 GB; export to csv")
        tables |= {name: getattr(found, name) for name in SCHEMAS}
    content: dict[str, Any] = {
        name: {re.sub(r"\W", "_", key, flags=re.A)[-63:]: _column(frame[key]) for key in frame}
        for name, frame in tables.items()
    }
    content["scenario_toml"] = Bundle.of(found.scenario, 0).toml
    with replacing(path) as draft, draft.open("wb") as file:
        savemat(file, content, oned_as="column", long_field_names=True, do_compression=True)
    return path


def _column(values: pd.Series) -> Any:
    if pd.api.types.is_bool_dtype(values):
        return values.to_numpy(bool)
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float)  # MATLAB's integers round whatever they are divided by
    return np.array([str(value) for value in values], object)
