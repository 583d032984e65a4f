"""Access a run's or study's tables, whether given as an object or as a folder."""

import os
from pathlib import Path

from rissim.errors import InputError
from rissim.results.folder import RUN_MANIFEST, STUDY_MANIFEST, PathLike
from rissim.results.result import Result, load_result
from rissim.results.study import Study, load_study

RunLike = Result | PathLike
StudyLike = Study | PathLike


def as_run(run: RunLike) -> Result:
    if isinstance(run, str | os.PathLike):
        return load_result(run, lazy=True)
    if not isinstance(run, Result):
        raise InputError(f"expected a Result or a run folder, not {type(run).__name__}")
    return run


def as_study(study: StudyLike) -> Study:
    if isinstance(study, str | os.PathLike):
        return load_study(study)
    if not isinstance(study, Study):
        raise InputError(f"expected a Study or its folder, not {type(study).__name__}")
    return study


def as_either(source: RunLike | StudyLike) -> Result | Study:
    if isinstance(source, Study):
        return source
    if isinstance(source, str | os.PathLike) and Path(source).exists():
        if Path(source, STUDY_MANIFEST).exists():
            return load_study(source)
        if not Path(source, RUN_MANIFEST).exists():
            raise InputError(f"{source}: not the folder of a run, a comparison or a sweep")
    return as_run(source)


def destination(source: RunLike | StudyLike, out: PathLike | None, name: str) -> Path:
    if out is not None:
        return Path(out)
    if isinstance(source, Result | Study):
        raise InputError("say where to write with out=: this result is not in a folder")
    return Path(source, name)
