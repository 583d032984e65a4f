"""What rissim raises and warns about."""

import copy
import difflib
import importlib
import numbers
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """A setting, file or argument cannot be used. The message names it."""

    def __init__(self, message: str) -> None:
        # Messages quote the input, which may be a whole damaged file on one line.
        super().__init__(message if len(message) < 900 else f"{message[:500]}...{message[-300:]}")


class ControllerError(RuntimeError):
    """A controller or a channel source raised, or returned something invalid.

    In a run, `result` has the slots done.
    """

    result: Any = None


class ScenarioWarning(UserWarning):
    """The scenario runs, but probably not as its author meant."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to follow "unknown ...": the nearest known word, or else all of them."""
    choices = list(known)
    folded = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), folded, n=1, cutoff=0.6):
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none."


def user_frame(error: BaseException) -> str:
    """Where a user's own code raised what caused `error`, as " (file, line n)"; or nothing."""
    frames = traceback.extract_tb(error.__cause__.__traceback__) if error.__cause__ else []
    theirs = [one for one in frames if Path(__file__).parent not in Path(one.filename).parents]
    if not theirs:
        return ""
    last = [one for one in theirs if one.filename == theirs[0].filename][-1]
    return f" ({Path(last.filename).name}, line {last.lineno})"


def missing_extra(extra: str, purpose: str) -> str:
    return (
        f"{purpose} needs the {extra!r} extra. In a clone of rissim, run: pip install '.[{extra}]'"
    )


def from_extra(module: str, extra: str, purpose: str) -> Any:
    """Import a `module` that only this `extra` installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(missing_extra(extra, purpose)) from None


def own_copy(stateful: Any, need: str) -> Any:
    """A deep copy of a user's object. If there can be none, the error starts with `need`."""
    try:
        return copy.deepcopy(stateful)
    except Exception as error:
        raise InputError(
            f"{need}, and this one cannot be copied ({error}). Give its class."
        ) from error


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r:.60}")
    return int(value)
