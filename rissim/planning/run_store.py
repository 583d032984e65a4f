"""The runs that a search has made, each filed under a digest of all that decides its result."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rissim.experiments.resuming import Settings
from rissim.results import folder as folders
from rissim.results.locking import sole_writer
from rissim.results.outputs import check_writable
from rissim.results.study import Entry
from rissim.results.summary import brought_up_to_date, json_ready
from rissim.version import __version__

MANIFEST = "ranking.json"


class RunStore:
    """Keeps each run's summary in memory, and in `folder` if there is one."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._entries: dict[str, Entry] = {}

    def get(self, digest: str) -> Entry | None:
        if digest not in self._entries and self._folder:
            try:
                stored = json.loads((self._folder / f"{digest}.json").read_bytes())
                self._entries[digest] = {"summary": brought_up_to_date(stored["summary"])}
            except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
                return None  # a damaged run is made again
        return self._entries.get(digest)

    def put(self, digest: str, entry: Entry) -> None:
        self._entries[digest] = entry
        if self._folder:
            content = {"summary": json_ready(entry["summary"])}
            folders.write_json(self._folder / f"{digest}.json", content)


def run_digest(settings: Settings, seed: int, warmup_s: float) -> str:
    """Another release's controllers may decide differently, so its runs are never mixed in."""
    text = json.dumps([settings, seed, float(warmup_s), __version__], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@contextmanager
def open_store(folder: Path | None, overwrite: bool, results: Sequence[str]) -> Iterator[RunStore]:
    """`results` names the other files that will be written to the `folder`."""
    if folder is None:
        yield RunStore()
        return
    manifest = folder / MANIFEST
    folders.check_free(folder, MANIFEST, overwrite=True)
    with sole_writer(folder, "ranking"):
        # A kill during the folder's creation leaves an empty manifest.
        if overwrite or not manifest.exists() or not manifest.stat().st_size:
            folders.claim(folder, MANIFEST, True, ("runs", *results))
            folders.write_json(manifest, {"format_version": folders.FORMAT_VERSION})
        folders.read_manifest(manifest, {})
        check_writable(folder / name for name in ("runs/run.json", *results))
        (folder / "runs").mkdir(exist_ok=True)
        yield RunStore(folder / "runs")
