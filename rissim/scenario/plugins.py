"""Load users' plug-in code, named as "file.py:name" or "package.module:name"."""

import inspect
import types
import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from rissim.errors import InputError, did_you_mean
from rissim.scenario.importing import load_file


def build(found: Any, options: Mapping[str, Any], name: str, method: str) -> Any:
    """Call a class or factory with `options`. An instance that has `method` is returned as is."""
    for key in options:
        if not takes_option(found, key, method):
            hint = did_you_mean(key, _option_names(found, method))
            raise InputError(f"{name} has no option {key!r}. {hint}")
    if not _is_factory(found, method):
        return found
    try:
        return found(**options)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} could not be made: {error!r}") from error


def close_quietly(made: Any, name: str) -> None:
    """Close a plug-in. The results are already complete, so an exception is only a warning."""
    try:
        if hasattr(made, "close"):
            made.close()
    except (Exception, SystemExit) as error:
        warnings.warn(f"{name}: close raised {type(error).__name__}: {error}", stacklevel=2)


def takes_option(found: Any, key: str, method: str = "decide") -> bool:
    names = _option_names(found, method)
    return key in names or "**" in names


def load_object(reference: str) -> Any:
    """Import the object that "path/to/file.py:name" or "package.module:name" refers to."""
    if reference.endswith(".py"):  # the colon in C:\me\rule.py is not a separator
        raise InputError(f"say which class or function in the file to use: '{reference}:Name'")
    place, _, name = reference.rpartition(":")
    try:
        module = _load_file(Path(place)) if place.endswith(".py") else import_module(place)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {reference!r}: {_where(error, place)}") from error
    if not hasattr(module, name):
        public = [entry for entry in vars(module) if not entry.startswith("_")]
        raise InputError(f"{place} has no {name!r}. {did_you_mean(name, public)}")
    return getattr(module, name)


def _load_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise InputError(f"file {path} does not exist")
    return load_file(path.resolve())


def _where(error: BaseException, place: str) -> str:
    trace = error.__traceback__
    line = ""
    while trace:
        if Path(trace.tb_frame.f_code.co_filename).name == Path(place).name:
            line = f"line {trace.tb_lineno}: "
        trace = trace.tb_next
    return f"{line}{type(error).__name__}: {error}"


def _is_factory(found: Any, method: str) -> bool:
    return isinstance(found, type) or (callable(found) and not hasattr(found, method))


def _option_names(found: Any, method: str) -> list[str]:
    """The options that a plug-in accepts, with "**" if it accepts any. A constructor may declare
    the names behind its `**kwargs`.
    """
    if not _is_factory(found, method):
        return []
    parameters = inspect.signature(found).parameters.values()
    names = [one.name for one in parameters if one.kind is not one.VAR_KEYWORD]
    if len(names) == len(parameters):
        return names
    return names + getattr(found.__init__, "option_names", ["**"])
