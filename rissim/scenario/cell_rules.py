"""The rules that a scenario's stations must keep to."""

import math
from collections.abc import Iterator, Mapping

from rissim.scenario.network_keys import MOST_CELLS, Network
from rissim.scenario.radios import Radio, radio_keys, shipped_radios, station_hardware
from rissim.scenario.sections import BaseStation, Channel


def cell_faults(
    network: Network, radios: Mapping[str, Radio], bs: BaseStation, channel: Channel
) -> Iterator[str]:
    """Take only the first: each check relies on those before it."""
    yield from _layout_faults(network, channel)
    for name in radios.keys() & shipped_radios().keys():
        advice = f'Use another name, and set radio = "{name}" in it'
        yield f"radios.{name}: is a shipped radio. {advice}"
    rows = {f"network.cells.{number}": row for number, row in enumerate(network.cells)}
    named = {f"radios.{name}": radio for name, radio in radios.items()}
    for key, table in (named | {"bs": bs} | rows).items():
        try:
            radio_keys(table.radio, radios)
        except ValueError as error:
            yield f"{key}.radio: {error}"
    yield from _hardware_faults("bs", bs)
    names = [str(cell) for cell in range(network.site_count * network.sectors)]
    for key, row in rows.items():
        yield from _hardware_faults(key, station_hardware(row, radios, bs))
        if row.position_m is None and channel.model != "paths":
            yield f"{key}.position_m: is missing"
        if row.path_loss and not channel.is_statistical:
            yield f'{key}.path_loss: needs channel.model to be "power-law", "umi" or "uma"'
        if (name := row.name or str(len(names))) in names:
            yield f"{key}.name: {name!r} is also the name of cell {names.index(name)}"
        names.append(name)


def _layout_faults(network: Network, channel: Channel) -> Iterator[str]:
    if network.sites_m and network.rings:
        yield "network.rings: give either it or network.sites_m"
    if network.cells and channel.model == "paths":
        if len(network.cells) != max(len(network.sites_m), 1):
            yield "network.cells: needs one row for each station of the map"
    elif network.cells and network.sites_m:
        yield "network.cells: give either it or network.sites_m"
    if network.cells and network.sectors > 1 and not network.rings:
        yield (
            "network.sectors: each row of network.cells is one cell. Set it to 1, and give each "
            "sector a row with its azimuth_deg"
        )
    if network.cell_count > MOST_CELLS:
        key = "network.cells" if network.cells else "network.sites_m"
        yield f"{key}: makes {network.cell_count} cells; the limit is {MOST_CELLS}"


def _hardware_faults(key: str, bs: BaseStation) -> Iterator[str]:
    if bs.array and math.prod(bs.array) != bs.antennas:
        count = math.prod(bs.array)
        yield f"{key}.array: makes {count} antennas, but {key}.antennas is {bs.antennas}"
    if key == "bs" and bs.chains != "all" and bs.chains > bs.antennas:
        yield f"bs.chains: must be at most bs.antennas, {bs.antennas}"
    if 0 < bs.ssb_period_s <= bs.ssb_duration_s:
        yield (
            f"{key}.ssb_period_s: must be 0, or longer than {key}.ssb_duration_s, "
            f"{bs.ssb_duration_s:g}"
        )
