"""Times Sionna SYS beside rissim, on 21 cells and 210 users and one core.

    pip install sionna==2.2.0    # with PyTorch, which nothing else here needs
    python analysis/beside_sionna_sys.py [--slots 400]

Both get UMi outdoors, four antennas, perfect CSI and NR's MCS table 1. Each cell beams all its
power at one user a slot, chosen by proportional fairness. The channel is first flat, and then has
TR 38.901's clusters in eight sub-bands. docs/performance.md says where the models differ.
"""

import argparse
import importlib.util
import time

import numpy as np
from threadpoolctl import threadpool_limits

import rissim

CELLS = 21
USERS_A_CELL = 10
ANTENNAS = 4
SPACING_M = 200.0
CARRIER_HZ = 3.5e9
BAND_HZ = 10e6
POWER_W = 0.5
NOISE_W = 10**-12.5
SYMBOLS, MEMORY = 10_000, 0.98  # in a slot of 1 ms and 10 MHz; of the mean rate in the scheduler


class OneUserAtFullPower:
    def __init__(self) -> None:
        self._mean_nats: dict[str, float] = {}

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        problem = seen.problem
        idle = rissim.Decision.idle(seen.problem)
        if not seen.user_ids:
            return idle
        direct = problem.subbands.direct
        gains = np.linalg.norm(direct, axis=2, keepdims=True)
        nats = np.log1p((gains**2).mean(axis=(0, 2)) * POWER_W / problem.noise_w)
        means = np.array([self._mean_nats.get(user, 1e-9) for user in seen.user_ids])
        chosen = (nats / means).argmax()
        beams = np.zeros((len(direct), *idle.beamformers.shape), complex)
        beams[..., chosen] = direct[:, chosen] / gains[:, chosen] * (POWER_W / len(direct)) ** 0.5
        means *= MEMORY
        means[chosen] += (1 - MEMORY) * nats[chosen]
        self._mean_nats = dict(zip(seen.user_ids, means, strict=True))
        return rissim.Decision(idle.on, idle.phases, beams if len(beams) > 1 else beams[0])


def run_rissim(slots: int, block_slots: int, subbands: int) -> str:
    settings = {
        "network": {"rings": 1, "sectors": 3, "spacing_m": SPACING_M, "antenna_rows": 1},
        "users": {"initial": CELLS * USERS_A_CELL, "arrival_rate_hz": 0, "mean_stay_s": np.inf},
        "users.min_rate_bps": 0,
        "mobility.model": "static",
        "blockage.fraction": 0,
        "ris.count": 0,
        "link": {"model": "nr", "mcs_table": 1, "overhead": 0},
        "time": {"slot_s": 1e-3, "coherence_s": 1e-3 * block_slots, "duration_s": 1e-3 * slots},
    }
    if subbands > 1:
        settings |= {"fading.model": "clusters", "channel.subbands": subbands}
    with rissim.Simulation("umi", OneUserAtFullPower, overrides=settings) as simulation:
        simulation.step()
        started_s = time.perf_counter()
        bits = simulation.run().slots.bits[slots // 2 :].mean()
    slot_ms = 1e3 * (time.perf_counter() - started_s) / (slots - 1)
    return f"{slot_ms:.1f} ms a slot, {bits / SYMBOLS / CELLS:.2f} bit/s/Hz a cell"


def run_sionna(slots: int, subbands: int) -> str:
    import sionna.sys as system
    import torch
    from sionna.phy import channel, config, mimo, ofdm
    from sionna.phy.channel import tr38901

    torch.set_num_threads(1)
    config.seed = 1
    config.device = "cpu"
    one = ("single", "V")
    panel = tr38901.PanelArray
    phone = panel(1, 1, *one, "omni", CARRIER_HZ)
    station = panel(1, ANTENNAS, *one, "38.901", CARRIER_HZ)
    model = tr38901.UMi(CARRIER_HZ, "low", phone, station, "downlink")
    places = system.gen_hexgrid_topology(
        1, 1, USERS_A_CELL, "umi", isd=SPACING_M, indoor_probability=0
    )
    model.set_topology(*places)
    grid = ofdm.ResourceGrid(
        1, subbands, BAND_HZ / subbands, num_tx=CELLS, num_streams_per_tx=USERS_A_CELL
    )
    serving = np.eye(CELLS, dtype=int).repeat(USERS_A_CELL, axis=0)
    streams = mimo.StreamManagement(serving, USERS_A_CELL)
    draw = channel.GenerateOFDMChannel(model, grid)
    precode = ofdm.RZFPrecodedChannel(grid, streams)
    equalise = ofdm.LMMSEPostEqualizationSINR(grid, streams)
    phy = system.PHYAbstraction()
    schedule = system.PFSchedulerSUMIMO(USERS_A_CELL, 1, 1, batch_size=[1, CELLS], beta=MEMORY)
    adapt = system.OuterLoopLinkAdaptation(phy, USERS_A_CELL, batch_size=[1, CELLS])

    draw(1)
    started_s = time.perf_counter()
    links = draw(1) * (POWER_W / NOISE_W) ** 0.5  # now the noise and the power are both 1
    drawing_s = time.perf_counter() - started_s
    shape = (1, CELLS, USERS_A_CELL)
    own = (links.abs() ** 2).sum((2, 4, 5, 6))[0][torch.tensor(serving > 0)].reshape(shape)
    own /= subbands
    sinr = own
    feedback = torch.full(shape, -1)
    chosen = torch.zeros(shape)
    delivered = []
    rates = torch.log2(1 + own)
    for slot in range(slots):
        if slot == 1:
            started_s = time.perf_counter()
        chosen = schedule(chosen * rates, rates[:, :, None, None])[:, :, 0, 0, :, 0]
        known = links * chosen.reshape(1, -1, 1, 1, 1, 1, 1)  # so that it nulls nobody
        precoded = precode(links, chosen.float(), known, alpha=1.0)
        symbols = (chosen * SYMBOLS).int()
        mcs = adapt(symbols, feedback, sinr, mcs_category=1)
        by_subband = equalise(precoded, torch.tensor(1.0)).reshape(subbands, *shape)
        sinr = by_subband.log1p().mean(0).expm1()
        bits, feedback, *_ = phy(mcs, sinr_eff=sinr, num_allocated_re=symbols, mcs_category=1)
        delivered.append(float(bits.sum()))
    slot_ms = 1e3 * (time.perf_counter() - started_s) / (slots - 1)
    efficiency = np.mean(delivered[slots // 2 :]) / SYMBOLS / CELLS
    return f"{slot_ms:.1f} ms a slot, {efficiency:.2f} bit/s/Hz a cell; {drawing_s:.2f} s a draw"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=400)
    slots = parser.parse_args().slots
    has_sionna = importlib.util.find_spec("torch") and importlib.util.find_spec("sionna")
    with threadpool_limits(1):
        for subbands in (1, 8):
            print("Flat:" if subbands == 1 else f"Clusters, in {subbands} sub-bands:")
            print("  rissim, on a held channel:", run_rissim(slots, slots, subbands))
            print("  rissim, on a new one each slot:", run_rissim(max(slots // 10, 2), 1, subbands))
            if has_sionna:
                print("  Sionna SYS, on a held channel:", run_sionna(slots, subbands))
    if not has_sionna:
        print("Sionna SYS is left out: pip install sionna==2.2.0")
