"""`start.py`'s choice of installer, with the commands that it would run written down."""

import runpy
import subprocess
from pathlib import Path

import pytest

import making


@pytest.mark.parametrize(
    ("pip_settings", "uv_works", "installers"),
    [
        ("", True, ["uv"]),
        ("", False, ["uv", "python"]),
        ("global.extra-index-url='file:///wheels'", True, ["uv"]),
        ("global.index-url='file:///mirror'", True, ["python"]),
    ],
)
def test_pip_stands_in_for_uv(pip_settings, uv_works, installers, monkeypatch, tmp_path):
    used = []

    def call(command, **_):
        if "install" in command:
            used.append(Path(command[0]).stem)
        return int(used == ["uv"] and "install" in command and not uv_works)

    monkeypatch.setenv("RISSIM_VENV", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr(subprocess, "call", call)
    listed = subprocess.CompletedProcess([], 0, pip_settings)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: listed)
    runpy.run_path(str(making.ROOT / "start.py"))["install"]("")
    assert used == installers
    assert (tmp_path / "rissim.installed").exists()
