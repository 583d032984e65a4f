"""Run rissim, or its tests, from a clone with nothing but Python installed.

    python3 start.py run      any rissim command, with its arguments
    python3 start.py test     the quick tests, with pytest's arguments; `-m slow` for the rest

The first call installs rissim into `.venv` beside this file, or into the folder $RISSIM_VENV.
"""

import hashlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("RISSIM_VENV") or ROOT / ".venv").absolute()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def succeeds(*command: "str | Path") -> bool:
    return subprocess.call(command, cwd=ROOT, stdout=sys.stderr) == 0


def find_uv(python: "str | Path") -> "Path | None":
    """uv installs several times as fast as pip, but passes over a mirror that pip is set to use."""
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    settings = subprocess.run([*pip, "config", "list"], capture_output=True, text=True)
    if ".index-url=" in settings.stdout or ".no-index=" in settings.stdout:
        return None
    if found := shutil.which("uv"):
        return Path(found)
    if not (own := shutil.which("uv", path=VENV / "uv/bin")):
        fetch = [*pip, "install", "--only-binary=uv", "--target", VENV / "uv", "uv"]
        subprocess.run(fetch, capture_output=True)
        own = shutil.which("uv", path=VENV / "uv/bin")
    return Path(own) if own else None


def install(extras: str) -> None:
    """Does nothing while this clone's requirements are the ones last installed."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = VENV / f"rissim{extras}.installed"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing rissim into {VENV}, once.", file=sys.stderr)
    create, package = [sys.executable, "-m", "venv", VENV], f"-e.{extras}"
    if importlib.util.find_spec("pip"):  # which saves setting up another
        uv = succeeds(*create, "--without-pip") and find_uv(sys.executable)
    else:
        uv = succeeds(*create) and find_uv(PYTHON)
    if not (uv and succeeds(uv, "pip", "install", "--python", PYTHON, "pip", package)):
        print("Installing with pip, which takes a minute or two.", file=sys.stderr)
        pip = [PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", package]
        for step in (create, pip):
            if not succeeds(*step):
                sys.exit(f"Set-up failed at: {' '.join(map(str, step))}")
    stamp.write_text(wanted)


def main(words: "list[str]") -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - any Python may run this file
        sys.exit(f"rissim needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if not words:
        sys.exit(__doc__)
    testing = words[0] == "test"
    install("[test]" if testing else "")
    quick = ["pytest", "-n", "auto", "--dist", "worksteal", "-m", "not slow"]
    module = [*quick, *words[1:]] if testing else ["rissim", *words]
    child = subprocess.Popen([PYTHON, "-m", *module], cwd=ROOT if testing else None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the child gets Ctrl-C too, and saves its run
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
