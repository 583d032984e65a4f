"""Run the tracer in a subprocess, because an incompatible LLVM aborts the process using it."""

import ctypes.util
import importlib.metadata
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from rissim.errors import InputError, missing_extra
from rissim.io.buildings.reading import is_buildings_file, read_town
from rissim.results.folder import replacing
from rissim.scenario.sections import Area
from rissim.tracing.site import Site, read_site
from rissim.tracing.town_scene import write_scene

SIONNA_VERSION = "2.2.0"  # `candidates` uses private names, which any release may change
_LLVM = "DRJIT_LIBLLVM_PATH"
_LLVM_VERSIONS = (19, 20, 21, 18)  # 19 is the one tested; 15 and 16 load, and then abort
MARK = "rissim: "  # prefixes the subprocess's own messages, to tell them from library output


def trace(site_file: Path, out: Path, progress: Callable[[int, int], None]) -> None:
    """Trace the site and write its path map. `out` is replaced only on success."""
    site = read_site(site_file)
    _check_sionna()
    environment = os.environ | ({_LLVM: llvm} if (llvm := find_llvm()) else {})
    out.parent.mkdir(parents=True, exist_ok=True)
    with (
        replacing(out) as draft,
        tempfile.TemporaryFile("w+", errors="replace") as log,
        tempfile.TemporaryDirectory(prefix="rissim-") as scratch,
    ):
        draft.touch()  # fails now, not after the tracing
        site, scene = _with_scene(site, Path(scratch))
        command = [sys.executable, "-Pm", "rissim.tracing.tracer", site.model_dump_json()]
        command += [str(draft), scene]
        with subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            text=True,
            errors="replace",
        ) as child:
            try:
                said = _listen(child, progress)
            except BaseException:
                child.kill()
                raise
        if "error" in said:
            raise InputError(f"{site_file}: {said['error']}")
        if child.returncode:
            log.seek(0)
            last_words = " ".join(log.read().strip().splitlines()[-2:])[-300:]
            if "ready" not in said or "LLVM ERROR" in last_words:
                raise InputError(_llvm_advice(llvm, last_words))
            raise ChildProcessError(
                f"Sionna RT stopped with status {child.returncode}. If memory ran out, lower rays "
                f"or depth. {last_words}"
            )


def _with_scene(site: Site, scratch: Path) -> tuple[Site, str]:
    """The scene to load. For buildings it is made in `scratch`, and the site gets their credit."""
    if not is_buildings_file(site.scene):
        return site, site.scene
    area = site.area or Area()
    town = read_town(Path(site.scene), area.origin_deg, area.crs, area.building_height_m)
    credited = site.model_copy(update={"credit": site.credit or town.credit})
    return credited, str(write_scene(town, scratch))


def find_llvm() -> str | None:
    found = (ctypes.util.find_library(f"LLVM-{version}") for version in _LLVM_VERSIONS)
    return os.environ.get(_LLVM) or next(filter(None, found), None)


def _check_sionna() -> None:
    try:
        version = importlib.metadata.version("sionna-rt")
    except importlib.metadata.PackageNotFoundError:
        raise InputError(missing_extra("rt", "rissim trace")) from None
    if version != SIONNA_VERSION:
        raise InputError(
            f"rissim trace needs Sionna RT {SIONNA_VERSION}, and {version} is installed. "
            f"Run: pip install sionna-rt=={SIONNA_VERSION}"
        )


def _listen(child: "subprocess.Popen[str]", progress: Callable[[int, int], None]) -> dict:
    said: dict = {}
    for line in child.stdout or ():
        if line.startswith(MARK):
            said |= (message := json.loads(line.removeprefix(MARK)))
            if "progress" in message:
                progress(*message["progress"])
    return said


def _llvm_advice(llvm: str | None, last_words: str) -> str:
    tried = f"it failed with {llvm}" if llvm else "none was found"
    return (
        f"Sionna RT needs LLVM 19, and {tried}. On Debian or Ubuntu, run: sudo apt install "
        f"libllvm19. Then unset {_LLVM}, or set it to that library's file. Its last words: "
        f"{last_words}"
    )
