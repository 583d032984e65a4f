"""Compares rissim's clustered channels with those of Sionna PHY, on single links.

    pip install sionna==2.2.0    # with PyTorch, which nothing else here needs
    python analysis/beside_sionna_clusters.py [--links 2000]

Both get TR 38.901 V16.1 at 3.5 GHz, a sector with four dual-polarised columns, and a user with one
vertical antenna 150 m away. Path loss and shadowing are left out.
"""

import argparse
import importlib.util
import math
import warnings

import numpy as np

import rissim
from rissim.channel import tr38901

CARRIER_HZ = 3.5e9
SPACING_HZ = 1e6  # between the sub-bands
SUBBANDS = 8
PLACE_M = (150 * math.cos(0.4), 150 * math.sin(0.4))
HEIGHTS_M = {"uma": 25, "umi": 10}
BATCH = 100


def from_rissim(model: str, los: bool, links: int) -> np.ndarray:
    """(links, sub-bands, columns, slants)."""
    settings = {
        "network.cells": [
            {"position_m": [0, 0], "azimuth_deg": 90, "antenna_rows": 1, "tilt_deg": 0}
        ],
        "bs": {"array": [1, 4, 2], "height_m": HEIGHTS_M[model]},
        "ris.count": 0,
        "users": {"initial": BATCH, "positions_m": [PLACE_M] * BATCH},
        "area.side_m": 400,
        "blockage.fraction": 0,
        "fading.model": "clusters",
        "channel": {
            "model": model,
            "line_of_sight": "always" if los else "never",
            "shadowing": False,
            "subbands": SUBBANDS,
            "bandwidth_hz": SUBBANDS * SPACING_HZ,
        },
    }
    scenario = rissim.load_scenario("default", settings)
    law = tr38901.uma_path_loss_db if model == "uma" else tr38901.path_loss_db
    loss_db = law(np.array(150.0), HEIGHTS_M[model], np.array(1.5), CARRIER_HZ, los)
    seeds = range(math.ceil(links / BATCH))
    found = [rissim.Simulation(scenario, seed=seed).observe().problem.subbands for seed in seeds]
    channels = np.hstack([one.direct.conj() for one in found]) * 10 ** (loss_db / 20)
    return channels.swapaxes(0, 1).reshape(-1, SUBBANDS, 4, 2)


def from_sionna(model: str, los: bool, links: int) -> np.ndarray:
    import torch
    from sionna.phy import channel, config
    from sionna.phy.channel import tr38901 as theirs

    config.seed = 1
    config.device = "cpu"
    station = theirs.PanelArray(1, 4, "dual", "cross", "38.901", CARRIER_HZ)
    phone = theirs.PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    kind = theirs.UMa if model == "uma" else theirs.UMi
    generator = kind(
        CARRIER_HZ,
        "low",
        phone,
        station,
        "downlink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        spec_version="16.1",
    )
    still = torch.zeros(links, 1, 3)
    generator.set_topology(
        still + torch.tensor([*PLACE_M, 1.5]),
        still + torch.tensor([0.0, 0.0, HEIGHTS_M[model]]),
        still,
        still,
        still,
        torch.zeros(links, 1, dtype=torch.bool),
        los=los,
    )
    offsets_hz = torch.arange(SUBBANDS) * SPACING_HZ
    response = channel.cir_to_ofdm_channel(offsets_hz, *generator(1, 1.0)).numpy()
    return response.reshape(links, 2, 4, SUBBANDS).transpose(0, 3, 2, 1)


def statistics(channels: np.ndarray) -> dict[str, float]:
    power = np.mean(abs(channels) ** 2)

    def correlation(one: np.ndarray, other: np.ndarray) -> float:
        return float(abs(np.mean(one * other.conj())) / power)

    return {
        "mean gain, dB": 10 * np.log10(power),
        "10th percentile, dB": 10 * np.log10(np.percentile(abs(channels) ** 2, 10)),
        "correlation over 1 MHz": correlation(channels[:, 1:], channels[:, :-1]),
        "over 4 MHz": correlation(channels[:, 4:], channels[:, :-4]),
        "over 1 column": correlation(channels[:, :, 1:], channels[:, :, :-1]),
        "over 3 columns": correlation(channels[:, :, 3], channels[:, :, 0]),
        "between the slants": correlation(channels[..., 0], channels[..., 1]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=2000)
    links = parser.parse_args().links
    warnings.simplefilter("ignore", rissim.ScenarioWarning)
    sources = {"rissim": from_rissim}
    if importlib.util.find_spec("torch") and importlib.util.find_spec("sionna"):
        sources["Sionna"] = from_sionna
    else:
        print("Sionna is left out: pip install sionna==2.2.0")
    for model in HEIGHTS_M:
        for los in (True, False):
            print(f"{model}, {'with' if los else 'without'} line of sight: {', '.join(sources)}")
            found = [statistics(source(model, los, links)) for source in sources.values()]
            for name in found[0]:
                print(f"  {name:24}" + "".join(f"{one[name]:8.2f}" for one in found))
