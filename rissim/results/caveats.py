"""What a reader must be told beside a figure for outage, throughput or kWh a year."""

from rissim.errors import InputError
from rissim.mobility.load import read_load_file
from rissim.scenario import Scenario

_MOST_UNFINISHED = 0.05  # of the files. Above it, they alone can set the 5th percentile
_FEWEST_FILES = 100  # five of them then lie below the 5th percentile


def unjudged_outage(judged: float, present: float) -> str:
    """A caveat if outage rests on a minority of the users' time; or ""."""
    if 2 * judged >= present:
        return ""
    return (
        "Outage leaves out most or all of the users' time, which was never judged. That takes a "
        "whole users.rate_window_s in which a user is present, and gets bits or waits for them "
        "throughout. Shorten the window, or lengthen the run or the stays."
    )


def earlier_outage(older_runs: int, runs: int) -> str:
    """The caveat on a study's runs from before format 4."""
    return (
        f"{older_runs} of the {runs} runs were stored by an earlier release. Their outage is too "
        "low where users.rate_window_s spans several slots, as it counts the time before a user's "
        "first full window as served. --overwrite makes every run anew."
    )


def unfinished_throughput(unfinished: float, files: float) -> str:
    """A caveat if so many files are `unfinished` that they shape the throughput; or ""."""
    if unfinished <= _MOST_UNFINISHED * files:
        return ""
    return (
        f"Over {_MOST_UNFINISHED:.0%} of a run's files were not delivered whole, and count with "
        "the bits that they got. Check for overload, drops or too short a run."
    )


def few_files(files: float) -> str:
    """A caveat if a run has too few `files` for a 5th percentile; or ""."""
    if not 0 < files < _FEWEST_FILES:
        return ""
    return f"With fewer than {_FEWEST_FILES} files in a run, 5% UPT is rough and tends to be high."


def partial_load(fraction: float) -> str:
    """A caveat if only this `fraction` of the load's period was run; or ""."""
    if not fraction < 1:
        return ""
    return (
        f"kWh a year rests on only {min(100 * fraction, 99):.2g}% of the load profile's period, "
        "so it is not that of a typical year. Raise time.duration_s to cover a whole period."
    )


def steady_year(fraction: float) -> str:
    """The same, where kWh a year come from further runs."""
    if not fraction < 1:
        return ""
    return (
        "kWh a year is a weighted mean of further runs, at steady loads from the whole profile. "
        f"All else rests on only {min(100 * fraction, 99):.2g}% of the load profile's period."
    )


def load_period_s(scenario: Scenario) -> float:
    """The time after which the load repeats; 0 if it never changes."""
    load = scenario.load
    if scenario.mobility.model == "trace" or load.steady:
        return 0.0
    if not load.file:
        varies = scenario.users.arrival_rate_hz and len(set(load.profile)) > 1
        return load.period_s if varies else 0.0
    try:
        series = read_load_file(scenario)
    except (InputError, OSError):  # a stored run's file may be gone; it held a day at least
        return load.period_s
    return series.length_s if len(set(series.rates_hz)) > 1 else 0.0


def period_fraction(duration_s: float, period_s: float) -> float:
    """How much of the load's period a run of this length covers, up to 1."""
    return duration_s / period_s if duration_s < period_s * (1 - 1e-9) else 1.0
