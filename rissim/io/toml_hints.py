"""Hints for common TOML mistakes: the cause, and the corrected line."""

import math
import re
import tomllib
from collections.abc import Iterator

_ENTRY = re.compile(r"(\s*([\w.\"-]+)\s*=\s*)(.*?)(\s+#[^\"']*)?")
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\d\s]\S*)")
_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
# For each key suffix: the spellings of its unit, which take SI prefixes, and other units.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "hz": ("Hz hz", {"ghz": 1e9, "mhz": 1e6}),
    "s": ("s sec", {"min": 60, "h": 3600, "seconds": 1}),
    "m": ("m", {"cm": 0.01}),
    "bps": ("bps bit/s b/s", {"mbps": 1e6}),
    "bits": ("bit bits", {"B": 8, "bytes": 8}),
    "w": ("W", {}),
    "j": ("J", {}),
    "mps": ("m/s", {"km/h": 1 / 3.6}),
    "db": ("", {"dB": 1, "dBi": 1}),
    "dbm": ("", {"dBm": 1}),
    "deg": ("", {"deg": 1, "°": 1}),
}
_TYPOGRAPHY = str.maketrans("“”„‟«»‘’‚\u2212\u2013\u00a0\u202f", '""""""' + "'''--  ")  # noqa: RUF001
_BACKSLASHED = re.compile(r'"([^"\']*\\[^"\']*)"')
_BACKSLASH = "a backslash in double quotes starts an escape, and in single quotes does not"
_LONGEST = 300


def explain_toml(lines: list[str], complaint: str) -> str:
    """Turn a TOML parser's `complaint` into a message with the line and a suggested correction."""
    if place := re.search(r"at line (\d+)", complaint):
        number = min(int(place[1]), len(lines))
    else:  # at the end of the file
        number = max((n for n, line in enumerate(lines, 1) if line.strip()), default=1)
    if len(line := lines[number - 1].strip()) <= _LONGEST:
        for cause, mended in _mendings(line):
            if mended != line and _parses(mended):
                return f", line {number}: not valid TOML: {cause}. Write: {mended}"
    return (
        f": not valid TOML: {complaint}"
        if place
        else f", line {number}: not valid TOML: {complaint}"
    )


def mangled_path(lines: list[str]) -> str:
    """Detect a Windows path whose backslashes TOML has silently read as escape sequences."""
    for number, line in enumerate(lines, 1):
        is_path = len(line) <= _LONGEST and re.match(r'\s*[\w.]*(file|base)s?\s*=[\s\[]*"', line)
        if is_path and re.search(r"\\[btnfr]", line.partition("#")[0].replace("\\\\", "")):
            return f", line {number}: {_BACKSLASH}. Write: {_literal(line.strip())}"
    return ""


def in_keys_unit(key: str, text: str) -> str | None:
    """Convert a quantity to the key's unit: 3.5GHz for carrier_hz gives "3.5e9"; else None."""
    if len(text) > _LONGEST or not (match := _QUANTITY.fullmatch(text.strip())):
        return None
    number = float(match[1])
    unit = match[2]
    wanted = key.rpartition("_")[2]
    if wanted == "dbm" and (size := _size("w", unit)) and number * size > 0:
        value = round(10 * math.log10(number * size) + 30, 3)
    elif size := _size(wanted, unit):
        value = number * size
    else:
        return None
    mantissa, exponent = f"{value:.9e}".split("e") if math.isfinite(value) else ("inf", "0")
    return f"{float(mantissa):.10g}e{int(exponent)}" if int(exponent) >= 6 else f"{value:.10g}"


def _size(wanted: str, unit: str) -> float | None:
    spellings, others = _UNITS.get(wanted, ("", {"%": 0.01}))
    prefixed = {at + one: size for at, size in _PREFIXES.items() for one in spellings.split()}
    return others.get(unit) or prefixed.get(unit)


def _mendings(line: str) -> Iterator[tuple[str, str]]:
    straight = line.translate(_TYPOGRAPHY)
    cause = "typographic quotes, dashes or spaces, as a word processor makes them"
    yield cause, _literal(straight) if straight != line else line
    yield _BACKSLASH, _literal(line)
    if entry := _ENTRY.fullmatch(straight):
        start, key, value, comment = entry.groups("")
        if number := in_keys_unit(key, value):
            yield "a number is bare, in the unit that ends its key's name", start + number + comment
        for cause, mended in (
            ("true, false and inf are in lower case", value.lower()),
            ("a decimal mark is a point", re.sub(r"^(-?\d+),(\d\d?|\d{4,})$", r"\1.\2", value)),
            ("a point needs a digit on each side", re.sub(r"(?<!\d)\.(?=\d)", "0.", value)),
            ("a list has square brackets", value.replace("(", "[").replace(")", "]")),
            ("text needs quotes", f"'{value}'" if re.match(r"[^\W\d]|\.*[/\\]", value) else value),
        ):
            yield cause, start + mended + comment
    yield "a key and its value are joined by =", re.sub(r"^([\w.]+)\s*:\s*", r"\1 = ", straight)


def _literal(line: str) -> str:
    return _BACKSLASHED.sub(r"'\1'", line)


def _parses(line: str) -> bool:
    try:
        return bool(tomllib.loads(line))
    except (ValueError, RecursionError):
        return False
