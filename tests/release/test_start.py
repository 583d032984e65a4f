"""`start.py`'s choice of installer, with the commands that it would run written down."""

import os
import runpy
import subprocess
from pathlib import Path

import pytest

import making


@pytest.fixture
def install(monkeypatch, tmp_path):
    """Gives each installer's words and variables. The real pip reads the settings."""
    pytest.importorskip("pip")
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)  # which turns off all of pip's files
    monkeypatch.setenv("RISSIM_VENV", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: name)

    def run(uv_works=True, **variables):
        used = {}

        def call(command, env, **_):
            program = Path(command[0]).stem
            if "install" in command:
                used[program] = command, env
            return int(program == "uv" and not uv_works)

        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setattr(subprocess, "call", call)
        runpy.run_path(str(making.ROOT / "start.py"))["install"]("")
        assert (tmp_path / "rissim.installed").exists()
        return used

    return run


def test_pip_stands_in_for_a_uv_that_fails(install):
    assert list(install(uv_works=False)) == ["uv", "python"]


@pytest.mark.parametrize(
    ("variables", "installer"),
    [
        ({}, "uv"),
        ({"PIP_DEFAULT_TIMEOUT": 9, "PIP_NO_CACHE_DIR": 1, "PIP_NO_BINARY": ""}, "uv"),
        ({"PIP_ONLY_BINARY": ":all:"}, "python"),
        ({"PIP_NO_INDEX": 1, "PIP_QUIET": 2}, "python"),
        ({"PIP_SETTING_OF_A_LATER_PIP": 1}, "python"),
        ({"PIP_TIMEOUT": "so wrong that pip lists nothing"}, "python"),
        ({"PIP_INDEX_URL": "https://me:secret@mirror.invalid/simple"}, "python"),
        ({"PIP_CONSTRAINT": "missing.txt"}, "python"),
    ],
)
def test_uv_is_used_only_where_it_installs_what_pip_would(install, variables, installer):
    assert list(install(**variables)) == [installer]


@pytest.mark.parametrize("text", ["numpy<3\n--pre", "-c more.txt", "numpy==2.2 --hash=sha256:0"])
def test_constraints_with_options_are_left_to_pip(install, tmp_path, text):
    Path("pins.txt").write_text(text)
    assert list(install(PIP_CONSTRAINT=tmp_path / "pins.txt")) == ["python"]


def test_the_environments_own_settings_are_left_to_its_pip(install):
    Path("pip.conf").write_text("[install]\npre = true")
    assert list(install()) == ["python"]


def test_uv_is_given_the_settings_that_pip_would_obey(install, monkeypatch, tmp_path):
    pins = tmp_path / "pins.txt"
    pins.write_text("# made with --upgrade\nnumpy<3  # see --help\n")
    listed = [
        ":env:.cert='ours.pem'",
        ":env:.constraint=''",
        ":env:.index-url='file:///first'",
        "download.no-binary=':all:'",
        f"global.constraint={str(pins)!r}",
        "global.extra-index-url='file:///more'",
        "global.find-links='overridden'",
        r"install.find-links='\nhere\nthere'",
        "install.index-url='file:///overridden'",
        "install.trusted-host='mirror.invalid'",
    ]
    answer = subprocess.CompletedProcess([], 0, "\n".join(listed))
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: answer)
    words, variables = install()["uv"]
    assert set(words[5:-2]) == {
        f"--constraint={pins}",
        f"--build-constraint={pins}",
        "--default-index=file:///first",
        "--extra-index-url=file:///more",
        "--index-strategy=unsafe-best-match",
        "--find-links=here",
        "--find-links=there",
        "--allow-insecure-host=mirror.invalid",
    }
    assert variables["SSL_CERT_FILE"] == "ours.pem"
