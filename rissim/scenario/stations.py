"""The table of a network's stations, with a row for each cell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rissim.errors import InputError
from rissim.io.path_map import are_sectors, on_one_mast, read_layout
from rissim.model.arrays import Array, frozen
from rissim.model.units import dbm_to_w, from_db
from rissim.model.user import XY
from rissim.scenario.hexagons import hexagon_sites_m
from rissim.scenario.network_keys import CellRow, Network
from rissim.scenario.radios import Radio, station_hardware
from rissim.scenario.sections import BaseStation, Channel, is_height

if TYPE_CHECKING:
    import pandas as pd

_SAME_SITE_M = 1e-3


@dataclass(frozen=True)
class Station:
    """One cell's row, with every default filled in."""

    name: str
    site: int  # cells on one site share their line of sight and shadowing
    position_m: XY
    bearing_deg: float  # that its array faces, anticlockwise from +x
    is_sector: bool  # if not, its antennas are isotropic
    tilt_deg: float
    antenna_rows: int
    antenna_columns: int
    bs: BaseStation
    channel_model: str
    off_power_w: float
    offset_db: float = 0.0  # added to its strength in association
    always_on: bool = False
    has_load: bool = True  # under `load.cell_column`


class Stations:
    """C cells on S sites. The arrays are columns of the table, (C,) unless they say otherwise."""

    def __init__(self, rows: Sequence[Station]) -> None:
        self.rows = tuple(rows)
        self.site = frozen(np.array([row.site for row in rows]))
        self.positions_m = frozen(np.array([row.position_m for row in rows], float))  # (C, 2)
        self.bearings_deg = frozen(np.array([row.bearing_deg for row in rows], float))
        self.is_sector = frozen(np.array([row.is_sector for row in rows]))
        self.heights_m = frozen(np.array([row.bs.height_m for row in rows], float))
        self.antennas = frozen(np.array([row.bs.antennas for row in rows]))
        self.chains = frozen(np.array([row.bs._chain_count for row in rows]))
        self.max_power_w = frozen(np.array([dbm_to_w(row.bs.max_power_dbm) for row in rows]))
        self.off_power_w = frozen(np.array([row.off_power_w for row in rows], float))
        self.always_on = frozen(np.array([row.always_on for row in rows]))
        # Users choose a cell by its mean gain times this.
        weights = self.max_power_w * from_db(np.array([row.offset_db for row in rows], float))
        self.selection_weights = frozen(weights / weights.max())

    @classmethod
    def of(
        cls, network: Network, radios: Mapping[str, Radio], bs: BaseStation, channel: Channel
    ) -> Self:
        rows = list(_site_rows(network, bs, channel))
        for number, row in enumerate(network.cells):
            # On a path map, `sites_m` holds the map's stations.
            position_m = row.position_m or (network.sites_m or ((0.0, 0.0),))[number]
            hardware = station_hardware(row, radios, bs)
            rows.append(_listed_row(row, position_m, hardware, network, channel, rows))
        if channel.model == "paths":
            rows = _as_traced(rows, network, channel.file)
        return cls(rows)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sites_m(self) -> Array:
        """(S, 2)."""
        return frozen(self.positions_m[np.unique(self.site, return_index=True)[1]])

    def as_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {
            "name": [row.name for row in self.rows],
            "x_m": self.positions_m[:, 0],
            "y_m": self.positions_m[:, 1],
            "height_m": self.heights_m,
            "azimuth_deg": np.where(self.is_sector, (90 - self.bearings_deg) % 360, np.nan),
            "tilt_deg": np.where(self.is_sector, [row.tilt_deg for row in self.rows], 0.0),
            "antennas": self.antennas,
            "max_power_dbm": [float(row.bs.max_power_dbm) for row in self.rows],
        }
        return pd.DataFrame(columns).rename_axis("cell")


def _site_rows(network: Network, bs: BaseStation, channel: Channel) -> Iterator[Station]:
    """The cells of `sites_m` or `rings`, which all have the hardware of [bs]."""
    sites_m = np.array(network.sites_m, float) if network.sites_m else hexagon_sites_m(network)
    is_sector = network.sectors > 1
    for site, (x_m, y_m) in enumerate(sites_m[: network.site_count].tolist()):
        for sector in range(network.sectors):
            yield Station(
                name=str(site * network.sectors + sector),
                site=site,
                position_m=(x_m, y_m),
                bearing_deg=(network.bearing_deg + 120 * sector) % 360 if is_sector else 0.0,
                is_sector=is_sector,
                tilt_deg=network.tilt_deg,
                antenna_rows=network.antenna_rows,
                antenna_columns=network.antenna_columns,
                bs=bs,
                channel_model=channel.model,
                off_power_w=network.off_power_w,
            )


def _listed_row(
    row: CellRow,
    position_m: XY,
    bs: BaseStation,
    network: Network,
    channel: Channel,
    earlier: list[Station],
) -> Station:
    """It joins the site of an `earlier` cell at the same position."""
    site = 1 + max((other.site for other in earlier), default=-1)
    for other in earlier:
        if math.dist(other.position_m, position_m) <= _SAME_SITE_M:
            site = other.site
            position_m = other.position_m
            break
    return Station(
        name=row.name or str(len(earlier)),
        site=site,
        position_m=position_m,
        bearing_deg=0.0 if row.azimuth_deg is None else (90 - row.azimuth_deg) % 360,
        is_sector=row.azimuth_deg is not None,
        tilt_deg=network.tilt_deg if row.tilt_deg is None else row.tilt_deg,
        antenna_rows=row.antenna_rows or network.antenna_rows,
        antenna_columns=row.antenna_columns or network.antenna_columns,
        bs=bs,
        channel_model=row.path_loss or channel.model,
        off_power_w=network.off_power_w if row.off_power_w is None else row.off_power_w,
        offset_db=row.offset_db or 0.0,
        always_on=bool(row.always_on),
        has_load=row.has_load is not False,
    )


def _as_traced(rows: list[Station], network: Network, path: str) -> list[Station]:
    """A map says how high each array is and where it faces, and that those on a mast are sectors.

    The paths do not depend on the facing, so a row of `network.cells` may give another.
    """
    try:
        traced = read_layout(path)
    except InputError:  # a stored run opens without its map, and a new run reports the fault
        return rows
    if traced.cell_count != len(rows):
        return rows
    stations_m = traced.sites_m[: len(rows)]
    is_sector = are_sectors(stations_m)
    sites = np.unique(on_one_mast(stations_m).argmax(axis=1), return_inverse=True)[1]
    placed = []
    for cell, row in enumerate(rows):
        changes: dict[str, Any] = {"site": int(sites[cell])}
        if not network.cells or network.cells[cell].azimuth_deg is None:
            changes["bearing_deg"] = float(traced.facing_deg[cell])
            changes["is_sector"] = bool(is_sector[cell])
        if is_height(height_m := round(float(stations_m[cell, 2]), 9)):
            changes["bs"] = row.bs.model_copy(update={"height_m": height_m})
        placed.append(replace(row, **changes))
    return placed
