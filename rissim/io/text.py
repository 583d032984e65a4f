"""The one place where users' text files are opened and decoded."""

import codecs
import gzip
import io
import re
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from rissim.errors import InputError
from rissim.io.toml_hints import explain_toml, mangled_path

_BAD_BYTE = re.compile("[\udc80-\udcff]")
_DECLARED = re.compile(
    rb"""\s*<\?xml[^>]*encoding=["']((?:iso-8859|windows|latin|cp)[\w-]+)""", re.I
)
LONGEST_LINE = 2**24
_MOST_TOML_CHARACTERS = 2_000_000


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open a text file: gzipped or not, in UTF-8, -16 or -32, with any line endings.

    Bytes that are not UTF-8 come through as surrogates: harmless in a comment or a title, and
    for the reader to refuse where they would be data (`has_bad_bytes`).
    """
    try:
        with ExitStack() as stack:
            raw: Any = stack.enter_context(path.open("rb"))
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = stack.enter_context(gzip.open(raw))
            head = raw.peek(256)[:256]
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path}: is a workbook or archive; save it as plain text or CSV")
            yield io.TextIOWrapper(raw, _encoding(head), errors="surrogateescape")
    except (OSError, EOFError, zlib.error, UnicodeError, LookupError) as error:
        if isinstance(error, KeyError | IndexError):
            raise
        raise InputError(
            f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None


def numbered_lines(file: TextIO, path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{path}, line {number}: longer than {LONGEST_LINE:,} characters")
        # Concatenated files contain byte-order marks, and DOS files end with Ctrl-Z.
        line = line.lstrip("\ufeff").rstrip("\x1a")
        yield number, _as_windows_text(line) if has_bad_bytes(line) else line


def _as_windows_text(text: str) -> str:
    """Decode non-UTF-8 bytes as Windows-1252. Digits are the same in every code page."""
    raw = text.encode(errors="surrogateescape")
    try:
        return raw.decode("cp1252")
    except UnicodeError:
        return raw.decode("latin-1")


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file:
        text = file.read(_MOST_TOML_CHARACTERS + 1)
    if len(text) > _MOST_TOML_CHARACTERS:
        raise InputError(f"{path}: may hold at most {_MOST_TOML_CHARACTERS:,} characters")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines = [_as_windows_text(one) if has_bad_bytes(one) else one for one in text.split("\n")]
        raise InputError(f"{path}{explain_toml(lines, str(error))}") from None
    if mangled := mangled_path(text.split("\n")):
        raise InputError(f"{path}{mangled}")
    if has_bad_bytes(text) and "\\udc" in ascii(table):  # bad bytes in comments are harmless
        rows = enumerate(text.split("\n"), 1)
        line = next(n for n, row in rows if has_bad_bytes(row) and not row.lstrip().startswith("#"))
        raise InputError(f"{path}, line {line}: not UTF-8; save the file as UTF-8")
    return table


def has_bad_bytes(text: str) -> bool:
    return not text.isascii() and bool(_BAD_BYTE.search(text))


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1:4:2] == b"\0\0":
        return "utf-16-le"
    if head[0:3:2] == b"\0\0":
        return "utf-16-be"
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared else "utf-8-sig"
