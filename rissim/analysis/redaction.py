"""Remove absolute paths from reports, figures and exports, which are meant to be shared."""

import re
import tomllib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import tomli_w

from rissim.results.bundle import Bundle
from rissim.results.study import Study
from rissim.scenario import Scenario

# A path's root: "/", "C:\" or "\\", unless inside a word, as in "bit/s", "</b>" or a URL.
_ROOT = r"(?<![\w/\\.~<)\]])(?:(?:file://)?/(?!/)|[A-Za-z]:[\\/]+|\\{2,})"
_WORD = r"""[^\s\\/:"',;()\[\]]+"""
# A folder's name may contain spaces, but a file extension followed by a space ends the path.
_FOLDER = r"""(?!\s)(?:(?!\.[a-z]{1,7}[,;)]?\s)[^\\/:"'\n]|\b'\b)+(?<![\s=(,;])[\\/]+"""
_FILE = rf"(?:{_WORD} )*?(?:{_WORD})?\.[A-Za-z]\w*(?![\w\\/])"
_PATH = re.compile(
    "|".join(
        (
            rf"{_ROOT}(?:{_FOLDER})*{_FILE}",  # up to a file extension
            rf"""(?:^|(?<=["'])){_ROOT}(?:{_FOLDER})+[^\\/:"'\n]*(?=["']|$)""",  # alone, or quoted
            rf"{_ROOT}(?:{_WORD}[\\/]+)+(?:{_WORD})?",  # up to a space
        )
    )
)


def without_folders(value: Any) -> Any:
    """Cut each absolute path to its file name, in a text or in nested lists and dicts.

    Different files of one name keep just enough folders to tell them apart.
    """
    found: dict[str, list[str]] = {}

    def note(match: re.Match[str]) -> str:
        found[match[0]] = re.findall(r"[^\\/]+", match[0])
        return match[0]

    def shorten(match: re.Match[str]) -> str:
        parts = found[match[0]]
        kept = 1
        while any(other != parts and other[-kept:] == parts[-kept:] for other in found.values()):
            kept += 1
        return "/".join(parts[-kept:])

    _replaced(value, note)
    return _replaced(value, shorten)


def settings_without_folders(scenario: Scenario) -> str:
    """The scenario as TOML, with absolute paths cut to file names."""
    settings = tomllib.loads(Bundle().toml(scenario))
    sections = {name: table for name, table in settings.items() if isinstance(table, dict)}
    return tomli_w.dumps(settings | without_folders(sections))


def study_without_folders(study: Study) -> Study:
    """A copy to show, in which the varied values and the errors have no absolute path."""
    vary = {key: _distinct(values) for key, values in study.vary.items()}
    entries = {
        key: entry | {"error": without_folders(entry["error"])} if "error" in entry else entry
        for key, entry in study._entries.items()
    }
    return Study(study.scenario, replace(study._plan, vary=vary), entries)


def _distinct(values: list[Any]) -> list[Any]:
    """Keep the labels distinct, or points such as "a.csv" and "/data/a.csv" would be pooled."""
    short = without_folders(values)
    return [
        f"{new} ({number})" if new != old and short.count(new) > 1 else new
        for number, (old, new) in enumerate(zip(values, short, strict=True), 1)
    ]


def _replaced(value: Any, change: Callable[[re.Match[str]], str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(entry, change) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_replaced(entry, change) for entry in value)
    return _PATH.sub(change, value) if isinstance(value, str) else value
