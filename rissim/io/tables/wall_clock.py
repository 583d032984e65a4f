"""Convert wall-clock times to elapsed time across midnight and daylight-saving changes."""

from datetime import UTC, date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from rissim.io.tables.column import Column
from rissim.io.tables.times import Floats, TimeOptions, Times
from rissim.io.tables.timestamps import DAY_S

# Assumed: clocks change on a Sunday of these months, by 04:00, as in Europe and North America.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_ZONED_DAYS = date(1900, 1, 1).toordinal(), date(9000, 1, 1).toordinal()


def pass_midnight(times: Times, column: Column, users: list[str], cycle_s: float) -> None:
    """Move undated clock times to the next day where the rows run past midnight."""
    clock_s = times.within_s
    half_s = cycle_s / 2
    shown_s = np.unique(clock_s)
    if len(shown_s) < 2 or shown_s[-1] > cycle_s:
        return
    rows, steps_s = _steps(clock_s, users)
    backs = steps_s < 0
    wraps = steps_s < -half_s
    gaps_s = np.diff(shown_s)
    is_in_order = wraps.any() and (wraps == backs).all()
    is_close = shown_s[0] + cycle_s - shown_s[-1] <= cycle_s / 24
    is_around_midnight = gaps_s.max() > half_s and (is_in_order or is_close)
    drops_s = np.diff(clock_s, prepend=clock_s[0])
    if (
        is_around_midnight
        and not backs.any()
        and (steps_s.max(initial=0) > half_s or drops_s.min() >= 0)
    ):
        if len(shown_s) > 2:  # with only two times, a user may simply stay all day
            times.diagnostics.append(
                "the times are read as the morning and the night of one day. If they run past "
                "midnight, add a column of dates."
            )
    elif is_around_midnight:
        times.within_s = clock_s + cycle_s * (clock_s <= shown_s[gaps_s.argmax()])
    elif is_in_order and not ((drops_s < 0) & (drops_s >= -half_s)).any():
        times.within_s = clock_s + cycle_s * np.cumsum(drops_s < 0)
    elif is_in_order:
        raise column.error(rows[wraps][0], "the times pass midnight; add dates, or sort by time")
    if is_in_order and not is_close:
        row = rows[wraps][0]
        times.diagnostics.append(
            f"the time goes back to {column.cells[row]} at line {column.lines[row]}, which is read "
            "as past midnight. If it is not, add a column of dates."
        )


def check_twelve_hours(times: Times, column: Column, users: list[str]) -> None:
    """Refuses a clock that runs from 12 to 1 with no AM or PM."""
    rows, steps_s = _steps(times.local_s, users)
    rows = rows[steps_s < 0]
    steps_s = steps_s[steps_s < 0]
    after_s = times.within_s[rows]
    is_at_one = (after_s // 3600 == 1) & ((after_s - steps_s) // 3600 == 12)
    if len(rows) and is_at_one.all() and times.within_s.max() < 13 * 3600:
        raise column.error(rows[0], "1 o'clock follows 12; add AM and PM, or count to 24")


def check_clock_change(
    times: Times, column: Column, users: list[str], options: TimeOptions
) -> None:
    """Detect a one-hour jump on a possible daylight-saving night, in times with no zone."""
    rows, steps_s = _steps(times.local_s, users)
    nights = [
        day
        for day in np.unique(times.days)
        if not times.date_is_sure
        or (day % 7 == 0 and date.fromordinal(int(day)).month in _CHANGE_MONTHS)
    ]
    at_night = np.isin(times.days[rows], nights) & (times.within_s[rows] <= 4.25 * 3600)
    cure = f'If the clocks changed, {options.zone_advice}; if not, give "UTC" there.'
    backs = rows[at_night & (steps_s < 0) & (steps_s >= -3600)]
    is_once_each = len(backs) == (steps_s < 0).sum() == len({users[row] for row in backs})
    if len(backs) and is_once_each and times.within_s[backs].min() >= 3600:
        raise column.error(backs[0], f"the time goes back to {column.cells[backs[0]]}. {cure}")
    for row in rows[at_night & (steps_s > 3600) & (steps_s <= 4500)][:1]:
        times.diagnostics.append(f"an hour is missing before line {column.lines[row]}. {cure}")


def may_repeat_by_clock_change(times: Times, row: int) -> bool:
    """Whether a row with a date and no zone lies in a night when clocks go back somewhere."""
    if times.kind != "date" or times.offsets_s is not None:
        return False
    is_night = not 4 * 3600 < times.within_s[row] < 23 * 3600
    if not times.date_is_sure:
        return is_night
    return is_night and date.fromordinal(int(times.days[row])).month in _CHANGE_MONTHS


def to_zone(times: Times, column: Column, users: list[str] | None, options: TimeOptions) -> None:
    """Convert the times to local times in `options.time_zone`, each with its UTC offset."""
    key = f"{options.section}.time_zone"
    zone = ZoneInfo(options.time_zone)
    local_s = times.local_s
    first = times.days.min()
    last = times.days.min() + local_s.max() / DAY_S
    if not (times.date_is_sure and _ZONED_DAYS[0] <= first <= last < _ZONED_DAYS[1]):
        raise column.error(
            0,
            f"{key} needs dates that have one reading, with a year from 1900 on. "
            f"{options.format_key} can give their order.",
        )

    @cache
    def offset_s(minute: float, fold: int | None) -> float:
        """The UTC offset at a minute of local time, or of UTC if `fold` is None."""
        at = datetime.fromordinal(int(first)) + timedelta(minutes=minute)
        at = at.replace(tzinfo=UTC).astimezone(zone) if fold is None else at.replace(fold=fold)
        return (zone.utcoffset(at) or timedelta()).total_seconds()

    if times.offsets_s is not None:
        utc_s = local_s - times.offsets_s
        times.offsets_s = np.array([offset_s(minute, None) for minute in utc_s // 60])
        later, times.within_s = np.divmod(utc_s + times.offsets_s, DAY_S)
        times.days = first + later
        return
    early_s, late_s = (np.array([offset_s(one, fold) for one in local_s // 60]) for fold in (0, 1))
    for row in np.flatnonzero(early_s < late_s):
        raise column.error(row, f"the clocks skip {column.cells[row]} in {key}, {zone}")
    times.offsets_s = np.where(
        _second_time_round(local_s, early_s > late_s, users), late_s, early_s
    )


def _second_time_round(
    local_s: Floats, comes_twice: NDArray[np.bool_], users: list[str] | None
) -> NDArray[np.bool_]:
    """Mark the rows in the second pass of the hour that repeats when daylight saving ends.

    The second pass starts where time steps back or, without `users`, where a time repeats.
    """
    rows = np.flatnonzero(comes_twice)
    steps_s = np.diff(local_s)
    if (steps_s < 0).sum() > max((steps_s > 0).sum(), 1):  # the newest row comes first
        rows = rows[::-1]
    elif users and (steps_s < 0).sum() == 1:
        # In a file sorted by time, the same step applies to all users, even later ones.
        back = steps_s.argmin() + 1
        users = [""] * len(users) if {*users[:back]} & {*users[back:]} else users
    is_second = np.zeros(len(local_s), bool)
    latest_s = dict[tuple[str, float], float]()
    for row in rows:
        night = users[row] if users else "", local_s[row] // DAY_S
        last_s = latest_s.get(night, -np.inf)
        is_second[row] = local_s[row] < last_s or (local_s[row] == last_s and not users)
        latest_s[night] = np.inf if is_second[row] else local_s[row]
    return is_second


def _steps(times_s: Floats, users: list[str]) -> tuple[NDArray[np.intp], Floats]:
    """The rows that follow an earlier row of the same user, and the time since that row."""
    numbers: dict[str, int] = {}
    ids = np.array([numbers.setdefault(user, len(numbers)) for user in users])
    order = np.argsort(ids, kind="stable")
    same = np.diff(ids[order]) == 0
    rows = order[1:][same]
    steps_s = np.diff(times_s[order])[same]
    is_newest_first = (steps_s < 0).sum() > max((steps_s > 0).sum(), len(numbers))
    return (order[:-1][same], -steps_s) if is_newest_first else (rows, steps_s)
