"""The table of a network's stations, with a row for each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rissim.errors import InputError
from rissim.io.path_map import are_sectors, on_one_mast, read_layout
from rissim.model.arrays import Array, frozen
from rissim.model.units import dbm_to_w
from rissim.model.user import XY
from rissim.scenario.hexagons import hexagon_sites_m
from rissim.scenario.network_keys import Network
from rissim.scenario.sections import BaseStation, Channel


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
    bs: BaseStation
    channel_model: str
    off_power_w: float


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
        self.max_power_w = frozen(np.array([dbm_to_w(row.bs.max_power_dbm) for row in rows]))
        # Users choose a cell by its mean gain times this.
        self.selection_weights = frozen(self.max_power_w / self.max_power_w.max())

    @classmethod
    def of(cls, network: Network, bs: BaseStation, channel: Channel) -> Self:
        rows = list(_site_rows(network, bs, channel))
        if channel.model == "paths":
            rows = _as_traced(rows, channel.file)
        return cls(rows)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sites_m(self) -> Array:
        """(S, 2)."""
        return frozen(self.positions_m[np.unique(self.site, return_index=True)[1]])


def _site_rows(network: Network, bs: BaseStation, channel: Channel) -> Iterator[Station]:
    """The cells of `sites_m` or `rings`, which all have the hardware of [bs]."""
    sites_m = np.array(network.sites_m, float) if network.sites_m else hexagon_sites_m(network)
    is_sector = network.sectors > 1
    for site, (x_m, y_m) in enumerate(sites_m.tolist()):
        for sector in range(network.sectors):
            yield Station(
                name=str(site * network.sectors + sector),
                site=site,
                position_m=(x_m, y_m),
                bearing_deg=(network.bearing_deg + 120 * sector) % 360 if is_sector else 0.0,
                is_sector=is_sector,
                tilt_deg=network.tilt_deg,
                antenna_rows=network.antenna_rows,
                bs=bs,
                channel_model=channel.model,
                off_power_w=network.off_power_w,
            )


def _as_traced(rows: list[Station], path: str) -> list[Station]:
    """A map says where each array faces, and that stations on one mast are sectors."""
    try:
        traced = read_layout(path)
    except InputError:  # a stored run opens without its map, and a new run reports the fault
        return rows
    if traced.cell_count != len(rows):
        return rows
    stations_m = traced.sites_m[: len(rows)]
    is_sector = are_sectors(stations_m)
    sites = np.unique(on_one_mast(stations_m).argmax(axis=1), return_inverse=True)[1]
    return [
        replace(
            row,
            site=int(sites[cell]),
            bearing_deg=float(traced.facing_deg[cell]),
            is_sector=bool(is_sector[cell]),
        )
        for cell, row in enumerate(rows)
    ]
