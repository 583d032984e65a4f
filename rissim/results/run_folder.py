"""A run on disk: numbered Parquet parts, and a manifest that says how many are complete."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rissim.errors import InputError
from rissim.results import folder as folders
from rissim.results.bundle import scenario_files, write_files
from rissim.results.folder import FORMAT_VERSION, RUN_MANIFEST
from rissim.results.locking import sole_writer
from rissim.results.schema import LATER_COLUMNS, OPTIONAL, SCHEMAS, UNSERVED_DB
from rissim.scenario import Scenario


@dataclass(frozen=True)
class Status:
    """A run's metadata, such as its controller and whether it completed."""

    controller: str
    complete: bool = False
    stop_reason: str = "it is still running, was killed, or filled the disk"
    versions: dict[str, str] = field(default_factory=folders.library_versions)


@contextmanager
def created(folder: Path, scenario: Scenario, status: Status, overwrite: bool) -> Iterator[None]:
    """Create an empty run folder, and keep it locked within this context."""
    files = scenario_files(scenario)  # first, as they may lie in the folder being replaced
    folders.check_free(folder, RUN_MANIFEST, overwrite)
    with sole_writer(folder, "run"):
        own_names = (*SCHEMAS, "scenario.toml", "inputs", "overview.png")
        folders.claim(folder, RUN_MANIFEST, overwrite, own_names)
        write_files(folder, files)
        write_manifest(folder, scenario, status, 0, dict.fromkeys(SCHEMAS, 0))
        yield


def part_path(folder: Path, table: str, part: int) -> Path:
    return folder / table / f"{part:06}.parquet"


def write_parts(folder: Path, part: int, tables: dict[str, pa.Table]) -> None:
    for name, rows in tables.items():
        if len(rows) or name not in OPTIONAL:
            (folder / name).mkdir(exist_ok=True)
            with folders.replacing(part_path(folder, name, part)) as draft:
                texts = [field.name for field in rows.schema if field.type == pa.string()]
                pq.write_table(rows, draft, use_dictionary=texts, write_page_checksum=True)


def write_manifest(
    folder: Path, scenario: Scenario, status: Status, parts: int, rows: dict[str, int]
) -> None:
    content = {"format_version": FORMAT_VERSION, "seed": scenario.seed, **asdict(status)}
    folders.write_json(folder / RUN_MANIFEST, content | {"parts": parts, "rows": rows})


def read_layout(folder: Path) -> tuple[Status, dict[str, list[Path]]]:
    """The run's status and each table's parts, checked against the manifest's row counts."""
    kinds = {"controller": str, "complete": bool, "stop_reason": str, "versions": dict}
    manifest = folders.read_manifest(folder / RUN_MANIFEST, kinds | {"parts": int, "rows": dict})
    paths: dict[str, list[Path]] = {name: [] for name in SCHEMAS}
    for name in SCHEMAS:
        rows = 0
        listed = manifest["rows"].get(name, 0 if name in OPTIONAL else None)
        for path in (part_path(folder, name, part) for part in range(manifest["parts"])):
            if name not in OPTIONAL or path.exists():
                paths[name].append(path)
                rows += _reading(path, pq.read_metadata).num_rows
        if rows != listed:
            raise InputError(f"{folder / name}: has {rows} rows, but {RUN_MANIFEST} lists {listed}")
    return Status(**{key: manifest[key] for key in kinds}), paths


def read_part(path: Path, columns: list[str]) -> pa.Table:
    def read(path: Path) -> pa.Table:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read(columns, use_threads=False)
            for name in (LATER_COLUMNS.keys() & columns) - set(table.column_names):
                filled = pa.repeat(LATER_COLUMNS[name], file.metadata.num_rows)
                if name == "resource_use":
                    filled = _resource_use_before_format_4(path)
                table = table.append_column(name, filled)
            return table.select(columns)

    return _reading(path, read)


def _resource_use_before_format_4(path: Path) -> pa.Array:
    """Of a part of `slots` or `cells`. A cell then used a whole slot if any user had a beam."""
    folder = path.parent.parent
    slots = read_part(folder / "slots" / path.name, ["slot"])["slot"].to_numpy()
    cells_path = folder / "cells" / path.name
    cell_count = len(read_part(cells_path, ["slot"])) // len(slots) if cells_path.exists() else 1
    users = read_part(folder / "users" / path.name, ["slot", "cell", "sinr_db"]).to_pandas()
    served = users[users.sinr_db > UNSERVED_DB]
    is_used = np.zeros((len(slots), cell_count))
    is_used[slots.searchsorted(served.slot), served.cell] = 1
    return pa.array(is_used.ravel() if path.parent.name == "cells" else is_used.mean(axis=1))


def _reading(path: Path, read: Any) -> Any:
    try:
        return read(path)
    except FileNotFoundError:
        raise InputError(f"{path}: is missing, though {RUN_MANIFEST} lists it") from None
    except (OSError, KeyError, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{path}: is damaged or cut short: {error}") from None
