"""The keys of surfaces, repeaters and relays."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from rissim.model.element_states import check_phases
from rissim.scenario.sections import (
    Azimuth,
    Dbm,
    Elements,
    Height,
    Point,
    Section,
    Watts,
    Whole,
    key,
)

Kind = Literal["passive", "active", "repeater"]
Gain = Annotated[float, Field(ge=0, allow_inf_nan=True)]
Output = Annotated[float, Field(ge=-100, allow_inf_nan=True)]
PER_SURFACE = ("elements", "height_m", "facing_deg", "kind", "max_gain_db", "output_power_dbm")


def _distinct_phases(states: tuple["ElementState", ...]) -> tuple["ElementState", ...]:
    check_phases([state.phase_deg for state in states])
    return states


def _distinct_numbers(use: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(use)) < len(use):
        raise ValueError("lists a surface twice")
    return use


Numbers = Annotated[tuple[Annotated[Whole, Field(ge=0)], ...], AfterValidator(_distinct_numbers)]


class ElementState(Section):
    phase_deg: float = Field(ge=-720, le=720)
    gain_db: float = Field(0.0, ge=-300, le=0)
    power_w: Watts = 0.0


class Ris(Section):
    count: Whole = key(8, "L. Follows `positions_m` if that is given.", ge=0, le=256)
    use: Numbers | Literal["all"] = key(
        "all", "The surfaces that are installed, numbered from 0. `[]`: none, and none is billed."
    )
    elements: Elements | tuple[Elements, ...] = key(64, "One number, or one per surface.")
    ring_radius_m: float = key(100, "Surface i is at angle 2 pi (i + 1) / L.", ge=0, le=1e5)
    positions_m: tuple[Point, ...] = key((), "[[x, y], ...] in place of the ring.")
    height_m: Height | tuple[Height, ...] = key(10, "One number, or one per surface.")
    cell: tuple[Annotated[Whole, Field(ge=0)], ...] = key(
        (), "The cell of each of `positions_m`. Empty: the one that reaches it best."
    )
    facing_deg: Azimuth | tuple[Azimuth, ...] = key(
        (), "Anticlockwise from +x; one number, or one per surface. Empty: at the base station."
    )
    pattern: Literal["isotropic", "cosine"] = key(
        "isotropic", "An element's gain on each hop. `cosine`: pi cos(angle), and nothing behind."
    )
    spacing_wavelengths: float = key(0.5, "From one element to the next.", ge=0.01, le=2)
    element_gain_db: float = key(0, "Added on each of the two hops.", ge=-50, le=50)
    element_power_dbm: Dbm = key(10, "Per element of a surface that is on.")
    controller_power_w: Watts = key(0, "Per surface that is on.")
    sleep_power_w: Watts = key(0, "Per surface that is off.")
    switch_energy_j: float = key(0, "Per toggle, on or off.", ge=0, le=1e6)
    wake_delay_s: float = key(
        0, "A waking surface draws power, and does not reflect.", ge=0, le=1e6
    )
    phase_bits: Whole = key(0, "Phase resolution; 0 is continuous.", ge=0, le=16)
    states: Annotated[tuple[ElementState, ...], AfterValidator(_distinct_phases)] = key(
        (), "`[{phase_deg = a, gain_db = g, power_w = p}]`: an element's, in place of `phase_bits`."
    )
    kind: Kind | tuple[Kind, ...] = key("passive", "One, or one per surface.")
    max_gain_db: Gain | tuple[Gain, ...] | Literal["auto"] = key(
        "auto", "An amplifier's; one, or one per surface. `auto`: 12, or 90 for a repeater."
    )
    output_power_dbm: Output | tuple[Output, ...] | Literal["auto"] = key(
        "auto", "The most that it radiates, likewise. `auto`: 20, or 24 for a repeater."
    )
    noise_dbm: Annotated[float, Field(le=100, allow_inf_nan=True)] | Literal["auto"] = key(
        "auto", "At an amplifier's input; `-inf`: none. `auto`: the users'."
    )
    amplifier_efficiency: float = key(0.25, "Its radiated over its drawn power.", ge=1e-3, le=1)
    amplifier_power_w: Watts = key(0.01, "`active`: drawn by each element's amplifier.")
    repeater_power_w: Watts = key(20, "`repeater`: drawn while on, in place of the surface's.")
    repeater_standby_w: Watts = key(5, "`repeater`: likewise, while the station sends nothing.")

    @property
    def kinds(self) -> tuple[str, ...]:
        return self.kind if isinstance(self.kind, tuple) else (self.kind,) * self.count


class Relays(Section):
    enabled: bool = key(False, "Make each surface an amplify-and-forward relay.")
    power_dbm: Dbm = key(30, "Each relay's output.")
    antenna_power_dbm: Dbm = key(10, "Per relay antenna; replaces `ris.element_power_dbm`.")
    half_duplex: bool = key(False, "Relays listen and send in turn.")
