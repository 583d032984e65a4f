"""Path maps made by hand, of free space."""

import numpy as np

import making
import rissim

LIGHT_MPS, CARRIER_HZ = 299_792_458.0, 3e9
WAVELENGTH_M = LIGHT_MPS / CARRIER_HZ
SITES_M = np.array([[0, 0, 10.0], [60, 0, 10.0]])
GRID_M = np.array([[x, y, 10.0] for x in range(21, 40, 3) for y in range(-9, 10, 3)])


def rays(source_m, targets_m):
    offsets_m = targets_m - source_m
    lengths_m = np.linalg.norm(offsets_m, axis=-1, keepdims=True)
    gain = WAVELENGTH_M / (4 * np.pi * lengths_m) * np.exp(-2j * np.pi * lengths_m / WAVELENGTH_M)
    ways = (offsets_m / lengths_m)[..., None, :]
    return {"gain": gain, "delay_s": lengths_m / LIGHT_MPS, "departure": ways, "arrival": -ways}


def free_space(points_m=GRID_M, **changes):
    arrays = {
        "format_version": 1,
        "carrier_hz": CARRIER_HZ,
        "credit": "made up <b>$x$</b>",
        "sites_m": SITES_M,
        "facing_deg": [0, 180],
        "points_m": points_m,
        **rays(SITES_M, points_m[:, None]),
        **{f"hop_{name}": part for name, part in rays(SITES_M[0], SITES_M[1:]).items()},
    } | changes
    np.savez("map.npz", **{name: one for name, one in arrays.items() if one is not None})
    return arrays


def on_map(**overrides):
    settings = {"channel.model": "paths", "channel.file": "map.npz", "time.duration_s": 0.1}
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return rissim.load_scenario("default", making.CLOSED | settings | dotted)
