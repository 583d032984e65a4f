"""Many runs on a grid of settings and seeds: a sweep, or a comparison of controllers."""

import itertools
import json
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from rissim.display import Sheet
from rissim.errors import InputError
from rissim.results import caveats
from rissim.results import folder as folders
from rissim.results.batch_means import batch_count
from rissim.results.bundle import read_scenario, scenario_files, write_files
from rissim.results.folder import FORMAT_VERSION, STUDY_MANIFEST, PathLike
from rissim.results.formatting import study_note, study_table
from rissim.results.locking import sole_writer
from rissim.results.ratios import with_gaps
from rissim.results.spreadsheet import write_frame
from rissim.results.study_statistics import IntervalLimits, label
from rissim.results.summary import brought_up_to_date, json_ready, summarise
from rissim.scenario import Scenario

Key = tuple[int, int]  # a point's number on the grid, and a seed
# One run's "summary", "series", "reach" (IntervalLimits), "notes" and "versions"; or its "error".
Entry = dict[str, Any]
STEADY_LOADS = "steady_loads"  # in an entry whose kWh a year are a mean over this many
NOTE = "note_"  # starts the name of a column that holds a note's mean
# Series columns added by format 2.
_NOT_IN_FORMAT_1 = ("offered_bits", "dropped_bits", "drop_fraction")
_JUDGED = "mean_judged_users"  # added by format 4. Until then, every user present counted


@dataclass(frozen=True)
class StudyPlan:
    kind: str  # "sweep" or "comparison"
    vary: dict[str, list[Any]]
    seeds: list[int]
    warmup_s: float
    # A digest of each setting over the whole grid, to tell whether a folder may be resumed.
    fingerprint: dict[str, str]
    versions: dict[str, str] = field(default_factory=folders.library_versions)
    # The number in each point's file names, which stays the same when the grid grows.
    numbers: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.numbers:
            self.numbers.extend(range(math.prod(map(len, self.vary.values()))))

    def points(self) -> list[dict[str, Any]]:
        """Every combination of the varied values. The last key varies fastest."""
        grid = itertools.product(*self.vary.values())
        return [dict(zip(self.vary, values, strict=True)) for values in grid]

    def run_keys(self) -> Iterator[Key]:
        return itertools.product(range(len(self.points())), self.seeds)


class Study:
    """The runs of a grid. From `sweep`, `compare` or `load_study`.

    Attributes:
        scenario: The settings of the grid's first point.
        kind: "sweep" or "comparison".
        vary: Each varied key, with its values.
        seeds: The seeds that each point was run with.
        warmup_s: The time left out at the start of each run.
        complete: Whether every run has succeeded.
        versions: The versions of rissim, Python and the libraries when the study began.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: StudyPlan,
        entries: Mapping[Key, Entry],
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        self.scenario = scenario
        self.kind = plan.kind
        self.vary = plan.vary
        self.seeds = plan.seeds
        self.warmup_s = plan.warmup_s
        self.versions = plan.versions
        self.complete = all("summary" in entries.get(key, {}) for key in plan.run_keys())
        self._plan = plan
        self._entries = dict(sorted(entries.items()))
        self._files = files  # the scenarios and inputs, as they were when it ran

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row per run: the varied keys, `seed`, the summary, and `error` if it failed.

        Each value that the controller logs in its notes adds a column `note_NAME`, with its mean.
        """
        rows = [
            labels
            | entry.get("summary", {})
            | {NOTE + name: mean for name, mean in entry.get("notes", {}).items()}
            | {"error": entry.get("error", "")}
            for labels, entry in self._labelled()
        ]
        notes = dict.fromkeys(name for row in rows for name in row if name.startswith(NOTE))
        columns = [*self.vary, "seed", *summarise([], 0.0), *notes, "error"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row for each run and window: the varied keys, `seed`, and `windowed`'s columns."""
        frames = [
            pd.DataFrame(labels | _with_format_4(entry["series"]))
            for labels, entry in self._labelled()
            if "series" in entry
        ]
        empty = pd.DataFrame(columns=[*self.vary, "seed", "time_s"])
        series = pd.concat(frames, ignore_index=True) if frames else empty
        missing = {name: math.nan for name in _NOT_IN_FORMAT_1 if name not in series}
        series = series.assign(**missing)
        return with_gaps(series) if frames else series

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write a study `folder`, which the same sweep resumes. `overwrite` replaces a study."""
        folder = Path(folder)
        files = self._files or scenario_files(self.scenario)
        folders.check_free(folder, STUDY_MANIFEST, overwrite)
        with sole_writer(folder, "sweep"):
            clear_folder(folder, overwrite)
            write_plan(folder, self._plan, files)
            for key, entry in self._entries.items():
                write_entry(folder, self._plan, key, entry)
            write_frame(folder / "summary.csv", self.runs)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        title = f"<Study: {self.kind} of {self._name!r}, {len(self._entries)} runs>"
        table = study_table(self)
        return Sheet(title, table.to_numpy().tolist(), list(table), study_note(self))

    @property
    def _name(self) -> str:
        """Of its scenario, or of all of them if they vary."""
        names = self.vary.get("scenario", ())
        return ", ".join(map(str, names)) if len(names) > 1 else self.scenario.name

    @property
    def _caveats(self) -> list[str]:
        return [one for one in (*self._outage_caveats(), self._load_caveat()) if one]

    def _outage_caveats(self) -> Iterator[str]:
        good = self.runs[self.runs.error == ""]
        for _, point in good.groupby(list(self.vary), sort=False):
            if caveat := caveats.unjudged_outage(point[_JUDGED].sum(), point.mean_users.sum()):
                yield caveat
                break
        has_window = self.scenario.users.window_slots(self.scenario.time.slot_s) > 1
        if has_window or self.vary.keys() & {"scenario", "users.rate_window_s", "time.slot_s"}:
            series = [entry["series"] for entry in self._entries.values() if "series" in entry]
            if older := sum(_JUDGED not in one for one in series):
                yield caveats.earlier_outage(older, len(series))

    def _load_caveat(self) -> str:
        good = self.runs[self.runs.error == ""]
        fractions = good.load_period_fraction.dropna().tolist()
        if len(fractions) < len(good):  # earlier formats stored none
            period_s = caveats.load_period_s(self.scenario)
            fractions.append(caveats.period_fraction(good.duration_s.min(), period_s))
        fraction = min(fractions, default=1.0)
        return (caveats.steady_year if self._has_steady_year else caveats.partial_load)(fraction)

    @property
    def _has_steady_year(self) -> bool:
        """Whether `kwh_per_year` comes from further runs, at steady loads."""
        return any(STEADY_LOADS in entry for entry in self._entries.values())

    @cached_property
    def _interval_limits(self) -> dict[tuple[Any, ...], IntervalLimits]:
        """Each point's limits, by its labels. Format 1 stores none, so its scenario is used."""
        same_crowd = all(key.split(".")[0] in ("controller", "bs", "ris") for key in self.vary)
        duration_s = self.scenario.time.duration_s - self.warmup_s
        unknown = IntervalLimits(
            batch_count(self.scenario, duration_s) if same_crowd else 1, math.inf
        )
        return {
            tuple(labels[key] for key in self.vary): unknown._replace(**entry.get("reach", {}))
            for labels, entry in self._labelled()
            if "summary" in entry
        }

    def _labelled(self) -> Iterator[tuple[dict[str, Any], Entry]]:
        points = self._plan.points()
        for (point, seed), entry in self._entries.items():
            yield (
                {key: label(value) for key, value in points[point].items()} | {"seed": seed},
                entry,
            )


def _with_format_4(series: dict[str, Any]) -> dict[str, Any]:
    """A stored series, with the columns that format 4 added."""
    added = {
        _JUDGED: series["mean_users"],
        "resource_use": math.nan,
        "files": 0,
        "upt_mean_bps": math.nan,
    }
    return series | {name: value for name, value in added.items() if name not in series}


def load_study(folder: PathLike) -> Study:
    """Open a sweep's or comparison's `folder`, finished or not."""
    plan = read_plan(Path(folder))
    return Study(read_scenario(Path(folder)), plan, read_entries(Path(folder), plan, strict=True))


def clear_folder(folder: Path, overwrite: bool) -> None:
    own_names = ("runs", "tables", "points", "scenario.toml", "inputs", "intervals.csv")
    pictures = (f"summary.{kind}" for kind in ("csv", "png", "pdf", "svg"))
    folders.claim(folder, STUDY_MANIFEST, overwrite, (*own_names, *pictures))


def write_plan(folder: Path, plan: StudyPlan, files: Mapping[str, bytes]) -> None:
    write_files(folder, files)
    folders.write_json(folder / STUDY_MANIFEST, {"format_version": FORMAT_VERSION} | asdict(plan))


def point_name(point: Mapping[str, Any]) -> str:
    """A file name that says what was varied, such as "ris.count=4,controller=joint"."""
    whole = ",".join(f"{key}={label(value)}" for key, value in point.items())
    safe = re.sub(r"[^\w.,=+-]+", "_", whole, flags=re.ASCII)[:100]
    is_distinct = safe == whole.lower()  # some file systems ignore case
    return safe if is_distinct else f"{safe}-{zlib.crc32(ascii(whole).encode()):08x}"


def read_plan(folder: Path) -> StudyPlan:
    kinds = {"kind": str, "vary": dict, "seeds": list, "warmup_s": float, "fingerprint": dict}
    manifest = folders.read_manifest(folder / STUDY_MANIFEST, kinds | {"versions": dict})
    plan = StudyPlan(**{key: manifest[key] for key in (*kinds, "versions")})
    numbers = manifest.get("numbers", plan.numbers)  # format 1 has none
    if not isinstance(numbers, list) or sorted(map(str, numbers)) != sorted(map(str, plan.numbers)):
        raise InputError(f"{folder / STUDY_MANIFEST}: is damaged: 'numbers' is wrong")
    return replace(plan, numbers=numbers)


def write_entry(folder: Path, plan: StudyPlan, key: Key, entry: Entry) -> None:
    (folder / "runs").mkdir(exist_ok=True)
    if "series" in entry:  # JSON has no NaN; `Study.series` puts the gaps back
        entry = entry | {"series": pd.DataFrame(entry["series"]).fillna(0.0).to_dict("list")}
        entry["summary"] = json_ready(entry["summary"])
    with folders.replacing(_entry_path(folder, plan, key)) as draft:
        draft.write_text(json.dumps(entry) + "\n", "utf-8")


def read_entries(folder: Path, plan: StudyPlan, strict: bool) -> dict[Key, Entry]:
    """Read the finished runs. A damaged one is an error if `strict`, and is otherwise skipped."""
    entries = {}
    for key in plan.run_keys():
        if not (path := _entry_path(folder, plan, key)).exists():
            continue
        try:
            entry = json.loads(path.read_bytes())
            if not isinstance(entry, dict) or not ("error" in entry or "series" in entry):
                raise ValueError("it holds no run")
            if "series" in entry:
                entry["summary"] = brought_up_to_date(entry["summary"])
            if "reach" in entry:
                entry["reach"] = {
                    name: int(entry["reach"][name]) for name in IntervalLimits._fields
                }
            entries[key] = entry
        except (ValueError, KeyError, TypeError) as error:
            if strict:
                raise InputError(f"{path}: is damaged: {error}. Resuming redoes it.") from None
    return entries


def _entry_path(folder: Path, plan: StudyPlan, key: Key) -> Path:
    return folder / "runs" / f"point{plan.numbers[key[0]]}-seed{key[1]}.json"
