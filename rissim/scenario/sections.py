"""Every scenario key with its default, range and meaning. docs/scenarios.md is made from this."""

import math
import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rissim.errors import did_you_mean
from rissim.io.channel_file import LINKS
from rissim.model.receivers import MOST_USER_ANTENNAS
from rissim.model.subbands import MOST_SUBBANDS
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario.time_keys import TimeFormat, TimeZone

MOST_USERS = 1000
MOST_ANTENNAS = 1024
_MOST_SLEEP_STATES = 16
AWAKE, WAKING, OFF = "awake", "waking", "off"  # a station's states, beside those it sleeps in
STATISTICAL_MODELS = ("power-law", "umi", "uma")
BUILT_IN_POWER = "built-in"
THERMAL_NOISE_DBM_PER_HZ = -174.0  # kT at 290 K
_ROLES = ("time", "date", "user", "x", "y", "lat", "lon")
_CHANNEL_MODELS = (*STATISTICAL_MODELS, "file", "paths")


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def model_name(*built_in: str) -> AfterValidator:
    """Accepts these names, and a class of the user's own."""

    def check(name: str) -> str:
        if name in built_in or re.fullmatch(r".+:\w+", name):
            return name
        if name.endswith(".py"):
            raise ValueError(f"say which class in the file to use: '{name}:ClassName'")
        raise ValueError(
            f"must be {', '.join(map(repr, built_in))} or 'file.py:Class', not {name!r:.60}. "
            + did_you_mean(name, built_in)
        )

    return AfterValidator(check)


def _state_name(name: str) -> str:
    if name in (AWAKE, WAKING) or not name.isprintable():
        raise ValueError(f"{name!r} cannot name a sleep state")
    return name


def _distinct_names(states: tuple["SleepState", ...]) -> tuple["SleepState", ...]:
    if len(states) > _MOST_SLEEP_STATES:
        raise ValueError(f"lists {len(states)}; the limit is {_MOST_SLEEP_STATES}")
    if len({state.name for state in states}) < len(states):
        raise ValueError("two states have the same name")
    return states


def _roles(columns: dict[str, Any]) -> dict[str, Any]:
    for role in columns.keys() - _ROLES:
        raise ValueError(f"{role!r:.60} is no role of a column. {did_you_mean(role, _ROLES)}")
    return columns


def _links(variables: dict[str, str]) -> dict[str, str]:
    for link, name in variables.items():
        if link not in LINKS:
            raise ValueError(f"{link!r:.60} is no link. {did_you_mean(link, LINKS)}")
        if not name and link != "direct":
            raise ValueError(f"{link} needs a name; only the direct link can be left out")
    return variables


def _array_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    if shape and not (len(shape) == 3 and min(shape) >= 1 and shape[2] <= 2):
        raise ValueError("must be [rows, columns, polarisations], with 1 or 2 polarisations")
    if math.prod(shape) > MOST_ANTENNAS:
        raise ValueError(f"makes {math.prod(shape)} antennas; the limit is {MOST_ANTENNAS}")
    return shape


def _on_earth(place: tuple[float, ...]) -> tuple[float, ...]:
    if place and not (len(place) == 2 and abs(place[0]) <= 90 and abs(place[1]) <= 180):
        raise ValueError("must be [latitude, longitude], within 90 and 180 degrees")
    return place


def _span_of_shares(span: tuple[float, ...]) -> tuple[float, ...]:
    if span and not (len(span) == 2 and 0 <= span[0] < span[1] <= 1):
        raise ValueError("must be [from, to], rising within 0 to 1")
    return span


Column = Annotated[str, Field(max_length=200)] | int
Cell = str | int | float
Where = dict[str, Cell | Annotated[tuple[Cell, ...], Field(min_length=1)]]
Whole = Annotated[int, BeforeValidator(_whole)]
Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Point = tuple[Metres, Metres]
Dbm = Annotated[float, Field(ge=-100, le=100)]
Watts = Annotated[float, Field(ge=0, le=1e6)]
Height = Annotated[float, Field(gt=1, le=500)]
Azimuth = Annotated[float, Field(ge=-720, le=720)]
Speed = Annotated[float, Field(ge=0, le=1000)]
Seconds = Annotated[float, Field(ge=1e-6, le=1e9)]
SecondsOrForever = Annotated[float, Field(ge=1e-6, allow_inf_nan=True)]
Elements = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(_whole)]
Factor = Annotated[float, Field(ge=0, le=1e6)]


def is_height(height_m: Any) -> Any:
    """Whether a key may have it. A traced scene's ground may be at any level."""
    return (height_m > 1) & (height_m <= 500)


def thermal_noise_dbm(bandwidth_hz: float) -> float:
    return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz)


def key(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, validate_default=True, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Time(Section):
    duration_s: Seconds = key(60, "Simulated time, rounded up to whole slots.")
    slot_s: Seconds = key(0.01, "The controller decides once a slot.")
    coherence_s: Seconds | Literal["auto"] = key(
        0.02, 'Fading is redrawn this often; at least one slot. "auto": from speed and carrier.'
    )


class Area(Section):
    side_m: float = key(
        300, "A square around (0, 0). With `network.file`, it fits the cells.", ge=1, le=1e5
    )
    origin_deg: Annotated[tuple[float, ...], AfterValidator(_on_earth)] = key(
        (), "[latitude, longitude] of (0, 0). Default: the centre of the cells, or the buildings."
    )
    crs: str = key("", 'The projected system of files\' x and y, as "EPSG:25832".', max_length=2000)
    buildings: str = key("", "[Footprints](real-place.md#buildings), as GeoJSON or OpenStreetMap.")
    building_height_m: float = key(12, "For a building with no height or levels.", gt=0, le=1000)


class SleepState(Section):
    name: Annotated[str, Field(min_length=1, max_length=40), AfterValidator(_state_name)]
    power_w: Watts
    enter_s: float = Field(0.0, ge=0, le=1e6)
    wake_s: float = Field(0.0, ge=0, le=1e6)
    wake_j: float = Field(0.0, ge=0, le=1e9)


class BaseStation(Section):
    radio: str = key(
        "",
        "A [shipped radio](radios.md), or one of `[radios]`. It gives the keys not set here.",
        max_length=60,
    )
    antennas: Whole = key(8, "M.", ge=1, le=MOST_ANTENNAS)
    array: Annotated[tuple[Whole, ...], AfterValidator(_array_shape)] = key(
        (), "[rows, columns, polarisations]: a [planar array](wideband.md#arrays). Default: a line."
    )
    chains: Annotated[Whole, Field(ge=1, le=MOST_ANTENNAS)] | Literal["all"] = key(
        "all", "RF chains. With fewer than M, beams are [analogue](wideband.md#analogue-beams)."
    )
    max_power_dbm: Dbm = key(40, "Budget for radiated power.")
    circuit_power_dbm: Dbm = key(
        39, "Drawn while sending; and while idle too, without `sleep_power_w`."
    )
    antenna_power_w: Watts = key(0, "The same for each RF chain.")
    sleep_power_w: Watts | Literal["never"] = key(
        "never", "Micro sleep: replaces the two above while nothing is sent."
    )
    antenna_sleep_power_w: Watts = key(0, "Added to `sleep_power_w` for each chain.")
    sleep_states: Annotated[tuple[SleepState, ...], AfterValidator(_distinct_names)] = key(
        (), '`[{name = "deep", power_w = p, enter_s = t, wake_s = u, wake_j = e}]`: sleep states.'
    )
    ssb_period_s: float = key(
        0, "Synchronisation signals go out this often. 0: none.", ge=0, le=1e3
    )
    ssb_duration_s: Seconds = key(143e-6, "Their length. The default is 4 symbols at 30 kHz.")
    ssb_power_fraction: float = key(1, "What they radiate, over `max_power_dbm`.", ge=0, le=1)
    pa_efficiency: float = key(0.8, "Radiated over drawn power, of relays too.", ge=1e-3, le=1)
    pa_exponent: float = key(
        1, "A chain that radiates p watts draws p to this power, over the efficiency.", gt=0, le=1
    )
    muting: bool = key(False, "Whether a chain with no signal is off, and its power unavailable.")
    power_model: Annotated[str, model_name(BUILT_IN_POWER)] = key(
        BUILT_IN_POWER, 'Or your "file.py:Class", in place of the keys for circuits and amplifiers.'
    )
    height_m: Height = key(10, "Used by `umi` and by Rician steering.")

    @property
    def circuit_w(self) -> float:
        return dbm_to_w(self.circuit_power_dbm) + self._chain_count * self.antenna_power_w

    @property
    def _chain_count(self) -> int:
        return self.antennas if self.chains == "all" else min(self.chains, self.antennas)

    @property
    def _can_mute(self) -> bool:
        """An analogue beam drives every antenna."""
        return self.muting and self._chain_count == self.antennas

    @property
    def _shape(self) -> tuple[int, int, int]:
        rows, columns, polarisations = self.array or (1, self.antennas, 1)
        return rows, columns, polarisations


class HotSpot(Section):
    center_m: Point
    radius_m: float = Field(gt=0, le=1e5)
    share: float = Field(gt=0, le=1)


class Users(Section):
    initial: Whole = key(4, "Present at time 0.", ge=0, le=MOST_USERS)
    positions_m: tuple[Point, ...] = key((), "Where the first initial users start; else random.")
    arrival_rate_hz: float = key(0.2, "Poisson arrivals.", ge=0, le=1e4)
    mean_stay_s: SecondsOrForever = key(20, "Stays are exponential; `inf`: nobody leaves.")
    min_rate_bps: float = key(1e6, "Below this a user is in outage.", ge=0, le=1e12)
    rate_window_s: float = key(
        0, "That rate is a mean over this long, rounded to slots; 0: each slot.", ge=0, le=1e9
    )
    antennas: Whole = key(1, "Of each user, for one stream.", ge=1, le=MOST_USER_ANTENNAS)
    circuit_power_dbm: Dbm = key(10, "Per user present.")
    height_m: Height = key(1.5, "Used by `umi` and by Rician steering.")
    indoor_fraction: float = key(0, "`umi`, `uma`: those on a floor, behind a wall.", ge=0, le=1)
    high_loss_fraction: float = key(
        0.5, "Of those, the share behind TR 38.901's high-loss wall.", ge=0, le=1
    )
    hot_spots: tuple[HotSpot, ...] = key(
        (), "`[{center_m = [x, y], radius_m = r, share = s}]`: discs that hold a share of users."
    )

    def window_slots(self, slot_s: float) -> int:
        """How many slots the minimum rate is averaged over."""
        return max(round(self.rate_window_s / slot_s), 1)


class Load(Section):
    profile: tuple[Factor, ...] = key((), "Factors on the arrival rate, in equal steps.")
    file: str = key("", "The profile as a table, in place of `profile`.")
    period_s: Seconds = key(86400, "The profile's day; it then repeats.")
    column: Column = key("", "The file's column of values, if there are several.")
    cell_column: Column = key(
        "", "Its column of cell names, for [a load in each cell](real-place.md#load)."
    )
    where: Where = key({}, '`{Cell = "A1"}`: use only the rows that have these values.')
    time_column: Column = key("", "The file's column of times, if there are several.")
    time_format: TimeFormat = key(
        "auto", "Its times' unit, its dates' order, or a strptime pattern."
    )
    time_zone: TimeZone = key("", 'Where its clock is, such as "Europe/Rome", for clock changes.')
    time_marks: Literal["auto", "start", "end"] = key(
        "auto", "Whether a row's time starts or ends the interval of its value."
    )
    missing_values: Literal["refuse", "hold", "zero"] = key(
        "refuse", "For a value that is empty or `NA`: `hold` the one before it, or use `zero`."
    )
    repeated_times: Literal["refuse", "mean", "last"] = key(
        "refuse", "For different values at one time: use their `mean`, or the file's `last`."
    )
    peak: Factor = key(0, "Scale the file's values so that the highest is this factor; 0: do not.")
    steady: Annotated[tuple[float, ...], AfterValidator(_span_of_shares)] = key(
        (),
        "[from, to]: hold the [mean load of these hours](equal-service.md#a-year), where 0 is the "
        "quietest and 1 the busiest. It replaces `users.initial`.",
    )


class Mobility(Section):
    model: Literal["random-waypoint", "static", "trace"] = key("random-waypoint", "How users move.")
    min_speed_mps: Speed = key(0.5, "Each leg's speed is uniform from this...")
    max_speed_mps: Speed = key(1.5, "...to this.")
    pause_s: float = key(0, "Rest at each waypoint.", ge=0, le=1e9)
    file: str = key("", "The trace; it alone decides who is present and where.")
    offset_m: Point = key((0, 0), "Added to every position of the trace.")
    start_s: float = key(0, "The trace's time at which the run starts.", ge=-1e10, le=1e10)
    format: Literal["auto", "table", "walk", "sumo", "ns-2", "bonnmotion", "bonnmotion-3d"] = key(
        "auto", "The trace's, where its content does not settle it."
    )
    columns: Annotated[dict[str, Column], AfterValidator(_roles)] = key(
        {}, '`{user = "Device"}`: the heading or number of time, date, user, x, y, lat or lon.'
    )
    time_format: TimeFormat = key(
        "auto", "The unit of a table's times, its dates' order, or a strptime pattern."
    )
    time_zone: TimeZone = key("", 'Where its clock is, such as "Europe/Rome", for clock changes.')
    frame_rate_hz: float = key(0, "For a table whose times are frame numbers.", ge=0, le=1e9)
    repeated_times: Literal["auto", "spread"] = key(
        "auto", "One user's fixes that share a time are spaced evenly; `auto`: if plausible."
    )
    origin_deg: Annotated[tuple[float, ...], AfterValidator(_on_earth)] = key(
        (), "[latitude, longitude] of (0, 0), for a trace in degrees. Default: the area's."
    )
    activity_file: str = key("", "SUMO's record of when each node of an ns-2 trace is present.")


class Channel(Section):
    model: Annotated[str, model_name(*_CHANNEL_MODELS)] = key(
        "power-law",
        '`power-law`, `umi` or `uma` loss; a `file`; traced `paths`; or your "file.py:Class".',
    )
    file: str = key("", "`file`: the channels, as .npz, .mat or HDF5. `paths`: the map.")
    variables: Annotated[dict[str, str], AfterValidator(_links)] = key(
        {}, '`file`: `{bs_ris = "G"}`: your names for direct, bs_ris and ris_user. `""`: no direct.'
    )
    convention: Literal["auto", "rissim", "simris"] = key(
        "auto", "`file`: the order of its axes, and which links are conjugated. `auto`: by name."
    )
    hold_snapshot: Annotated[Whole, Field(ge=0)] | Literal["none"] = key(
        "none", "`file`: use this one snapshot, counted from 0, for the whole run."
    )
    options: dict[str, Any] = key({}, "Keyword arguments for your own class.")
    bandwidth_hz: float = key(1e6, "B.", ge=1, le=1e11)
    subbands: Whole = key(
        1, "F: equal [parts of the band](wideband.md), each with a channel.", ge=1, le=MOST_SUBBANDS
    )
    noise_dbm: float = key(-104, "Over the whole band.", ge=-200, le=100)
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] | Literal["none"] = key(
        "none", "Sets `noise_dbm` to this much above the thermal noise in the band."
    )
    carrier_hz: float = key(3.5e9, "Used by `umi`, steering and Doppler.", ge=5e8, le=1e11)
    near_field: bool = key(False, "`paths` and `rician`: steer with spherical waves.")
    min_distance_m: float = key(10, "Shorter ground distances count as this.", ge=0.1, le=1e4)
    direct_gain_db: float = key(-35.3, "`power-law`: direct link at 1 m.", ge=-300, le=50)
    direct_exponent: float = key(3.76, "`power-law`: direct link.", ge=0, le=10)
    ris_gain_db: float = key(-30, "`power-law`: each hop at 1 m.", ge=-300, le=50)
    ris_exponent: float = key(2.2, "`power-law`: each hop.", ge=0, le=10)
    direct_loss_db: float = key(0, "More loss on the direct link, always.", ge=0, le=300)
    line_of_sight: Literal["random", "always", "never"] = key(
        "random", "`umi`, `uma`: users' links."
    )
    shadowing: bool = key(True, "`umi`, `uma`: log-normal shadowing on users' links.")

    @model_validator(mode="before")
    @classmethod
    def _with_noise(cls, settings: Any) -> Any:
        """If a value is faulty, its own check says so."""
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            bandwidth_hz = settings.get("bandwidth_hz", cls.model_fields["bandwidth_hz"].default)
            if 0 <= (figure_db := settings["noise_figure_db"]) <= 100 and 1 <= bandwidth_hz <= 1e11:
                return settings | {"noise_dbm": thermal_noise_dbm(bandwidth_hz) + figure_db}
        return settings

    @property
    def is_statistical(self) -> bool:
        return self.model in STATISTICAL_MODELS


class Blockage(Section):
    loss_db: float = key(30, "More loss on the direct link while blocked.", ge=0, le=300)
    fraction: float = key(0.5, "Share of the time each user is blocked.", ge=0, le=1)
    mean_blocked_s: float = key(4, "Blocked and clear spells are exponential.", ge=1e-3, le=1e9)


class Fading(Section):
    model: Literal["rayleigh", "rician", "clusters"] = key(
        "rayleigh", "Small-scale fading. `clusters` is [TR 38.901's](wideband.md#clusters)."
    )
    rician_factor_db: float = key(9, "Steered over scattered power.", ge=-100, le=100)
    doppler: bool | Literal["jakes"] = key(
        False, 'Correlate blocks by speed, as J0: at a lag of one block, or with "jakes" at all.'
    )
    correlation: Literal["none", "sinc"] = key("none", "Between the elements of a surface.")
    scatterer_speed_mps: Speed = key(0, "The least speed for Doppler, and that of fixed links.")

    @property
    def steered_share(self) -> float:
        """The share of the power that the steered part has, on a link with a line of sight.

        Clusters draw it for each link. This is then for estimates, at TR 38.901's mean K-factor.
        """
        factor_db = {"rayleigh": -math.inf, "rician": self.rician_factor_db, "clusters": 9.0}
        factor = from_db(factor_db[self.model])
        return factor / (1 + factor)


class Traffic(Section):
    model: Literal["full-buffer", "packets", "ftp"] = key(
        "full-buffer", "What users have to receive. `ftp` is 3GPP's FTP model 3."
    )
    rate_bps: float = key(2e6, "With queues: the mean offered to each user.", ge=0, le=1e12)
    packet_bits: Whole = key(12000, "A packet or a file. Arrivals are Poisson.", ge=1, le=10**12)
    buffer_bits: float = key(
        1e7, "Each queue's size. Choosing `ftp` sets it to `inf`.", ge=1, allow_inf_nan=True
    )
    max_delay_s: SecondsOrForever = key(
        math.inf, "With queues: bits that would arrive later than this are dropped."
    )

    @property
    def has_queues(self) -> bool:
        return self.model != "full-buffer"

    def deadline_slots(self, slot_s: float) -> float:
        """In how many slots a queued bit can be sent, that of its arrival included.

        A bit is delivered when its slot ends, so a part of a slot does not count.
        """
        if not self.has_queues or math.isinf(self.max_delay_s):
            return math.inf
        return math.floor(min(self.max_delay_s / slot_s * (1 + 1e-12), 1e18))


class Log(Section):
    decisions: bool = key(False, "Also keep every slot's phases and beams.")


class Inputs(Section):
    files: tuple[str, ...] = key((), "Data files that your code reads, to keep with the results.")


class ControllerChoice(Section):
    name: str = key(
        "adaptive", 'A name from `rissim controllers`, or "file.py:Class".', min_length=1
    )
    options: dict[str, Any] = key({}, "Keyword arguments for the controller.")
