"""Run rissim, or its tests, from a clone with nothing but Python installed.

    python3 start.py run      any rissim command, with its arguments
    python3 start.py test     the quick tests, with pytest's arguments; `-m slow` for the rest

The first call installs rissim into `.venv` beside this file, or into the folder $RISSIM_VENV.
"""

import ast
import hashlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("RISSIM_VENV") or ROOT / ".venv").absolute()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP = ["-m", "pip", "--disable-pip-version-check"]

# uv installs several times as fast as pip, but reads none of its settings. These mean the same
# to both, as a flag for each word of the value. Constraints also bind pip's builds.
UV_FLAGS = {
    "constraint": ["--constraint", "--build-constraint"],
    "extra-index-url": ["--extra-index-url"],
    "find-links": ["--find-links"],
    "index-url": ["--default-index"],
    "trusted-host": ["--allow-insecure-host"],
}
UV_VARIABLES = {"cert": "SSL_CERT_FILE"}
# These do not change what is installed. Any setting that is listed nowhere leaves the job to pip.
HARMLESS = {
    "break-system-packages",
    "cache-dir",
    "compile",
    "config-file",
    "default-timeout",
    "disable-pip-version-check",
    "exists-action",
    "log",
    "no-cache-dir",
    "no-color",
    "no-compile",
    "no-input",
    "no-python-version-warning",
    "no-warn-script-location",
    "progress-bar",
    "quiet",
    "require-virtualenv",
    "resume-retries",
    "retries",
    "root-user-action",
    "timeout",
    "verbose",
}


def succeeds(*command: "str | Path", **variables: str) -> bool:
    return subprocess.call(command, cwd=ROOT, stdout=sys.stderr, env=os.environ | variables) == 0


def pip_settings(python: "str | Path") -> "dict[str, str] | None":
    """Those that `pip install` would obey, from its files and variables; None if unknown."""
    if any(VENV.glob("pip.*")):  # a file that only the environment's own pip reads
        return None
    aloud = os.environ | {"PIP_QUIET": "0"}  # a quiet pip lists nothing
    command = [python, *PIP, "config", "list"]
    listed = subprocess.run(command, capture_output=True, text=True, env=aloud)
    if listed.returncode:
        return None
    settings = {}
    for section in ("global", "install", ":env:"):  # each overrides those before it
        for name, quoted in re.findall(rf"^{section}\.([^=]+)=(.+)", listed.stdout, re.MULTILINE):
            if value := ast.literal_eval(quoted):
                settings[name] = value
    return settings


def holds_only_versions(constraints: str) -> bool:
    """A file of constraints may also hold pip's options."""
    try:
        text = (ROOT / constraints).read_text("utf-8-sig")
    except (OSError, UnicodeError):
        return False
    return not re.search(r"^\s*-|^[^#\n]*\s--", text, re.MULTILINE)


def uv_can_follow(settings: "dict[str, str]") -> bool:
    if settings.keys() - HARMLESS - UV_FLAGS.keys() - UV_VARIABLES.keys():
        return False
    if any(re.search(r"://[^/\s]*@", value) for value in settings.values()):
        return False  # on a command line, other users could read the password
    return all(map(holds_only_versions, settings.get("constraint", "").split()))


def uv_flags(settings: "dict[str, str]") -> "list[str]":
    flags = [
        f"{flag}={word}"
        for name, value in settings.items()
        for flag in UV_FLAGS.get(name, [])
        for word in value.split()
    ]
    if "extra-index-url" in settings:  # pip takes the best version of all indexes
        flags.append("--index-strategy=unsafe-best-match")
    return flags


def find_uv(python: "str | Path") -> "Path | None":
    if found := shutil.which("uv"):
        return Path(found)
    if not (own := shutil.which("uv", path=VENV / "uv/bin")):
        fetch = [python, *PIP, "install", "--only-binary=uv", "--target", VENV / "uv", "uv"]
        subprocess.run(fetch, capture_output=True)
        own = shutil.which("uv", path=VENV / "uv/bin")
    return Path(own) if own else None


def install_with_uv(python: "str | Path", package: str) -> bool:
    """False if uv is missing, fails, or cannot follow the settings of this Python's pip."""
    settings = pip_settings(python)
    if settings is None or not uv_can_follow(settings):
        return False
    uv = find_uv(python)
    if uv is None:
        return False
    variables = {UV_VARIABLES[name]: settings[name] for name in UV_VARIABLES if name in settings}
    arguments = ["--python", str(PYTHON), *uv_flags(settings), "pip", package]
    return succeeds(uv, "pip", "install", *arguments, **variables)


def install(extras: str) -> None:
    """Does nothing while this clone's requirements are the ones last installed."""
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = VENV / f"rissim{extras}.installed"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing rissim into {VENV}, once.", file=sys.stderr)
    create = [sys.executable, "-m", "venv", VENV]
    package = f"-e.{extras}"
    if importlib.util.find_spec("pip"):  # which saves setting up another
        is_done = succeeds(*create, "--without-pip") and install_with_uv(sys.executable, package)
    else:
        is_done = succeeds(*create) and install_with_uv(PYTHON, package)
    if not is_done:
        print("Installing with pip, which takes a minute or two.", file=sys.stderr)
        pip = [PYTHON, *PIP, "install", "-q", package]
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
