"""A small agent learns which surfaces to switch on, and is then set beside `adaptive`.

Its policy is a linear rule that all surfaces share, trained by the cross-entropy method.
Needs the `gym` extra.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

import rissim
import rissim.cosim.gym

Vector = NDArray[Any]


def act(weights: Vector, seen: dict[str, Vector]) -> Vector:
    present = seen["mask"] == 1
    direct, reflected = (10 ** (seen[key][present] / 20) for key in ("direct_snr_db", "ris_snr_db"))
    # Each surface's share of a user's amplitude: now, and if it were the only one on.
    others = direct[:, None] + (reflected @ seen["ris_on"])[:, None] - reflected * seen["ris_on"]
    features = [
        np.ones(len(seen["ris_on"])),
        np.log1p(reflected / others).sum(axis=0),
        np.log1p(reflected / direct[:, None]).sum(axis=0),
        (reflected == reflected.max(axis=1, keepdims=True)).sum(axis=0),
    ]
    return (weights @ features > 0).astype(np.int8)


def play(env: gymnasium.Env[Any, Any], weights: Vector, seed: int) -> float:
    """An episode's mean reward."""
    seen, _ = env.reset(seed=seed)
    rewards = []
    truncated = False
    while not truncated:
        seen, reward, _, truncated, _ = env.step(act(weights, seen))
        rewards.append(float(reward))
    return float(np.mean(rewards))


def make(duration_s: float) -> Any:
    overrides = {"time.duration_s": duration_s}
    return gymnasium.make("rissim/RisControl-v0", overrides=overrides, slots_per_step=2)


def train(generations: int, population: int, worlds: int) -> Vector:
    env = make(0.08)
    rng = np.random.default_rng(0)
    mean = np.zeros(4)
    spread = np.ones(4)
    for generation in range(generations):
        seeds = rng.integers(1000, 2**31, worlds).tolist()  # none of them is a test seed
        candidates = rng.normal(mean, spread, (population, len(mean)))
        scores = [np.mean([play(env, weights, seed) for seed in seeds]) for weights in candidates]
        elite = candidates[np.argsort(scores)[-max(population // 4, 2) :]]
        mean = elite.mean(axis=0)
        spread = elite.std(axis=0) + 0.05
        check = np.mean([play(env, mean, seed) for seed in range(100, 100 + 2 * worlds)])
        print(f"generation {generation + 1}: reward {check:.3f} on fixed worlds", flush=True)
    return mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--population", type=int, default=24)
    parser.add_argument("--duration-s", type=float, default=60, help="of each test run")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    learnt = train(arguments.generations, arguments.population, 2 * arguments.seeds)

    env = make(arguments.duration_s)
    runs = dict[str, list[dict[str, Any]]]()
    for seed in range(arguments.seeds):
        for name, weights in (("untrained", np.zeros(4)), ("learnt", learnt)):
            play(env, weights, seed)
            runs.setdefault(name, []).append(env.unwrapped.result().summary())
        adaptive = rissim.simulate(env.unwrapped.scenario, "adaptive", seed)
        runs.setdefault("adaptive", []).append(adaptive.summary())
    for name, summaries in runs.items():
        mean = {key: np.mean([summary[key] for summary in summaries]) for key in summaries[0]}
        print(
            f"{name:10} {mean['bits'] / mean['energy_j'] / 1e6:.3f} Mbit/J, "
            f"{mean['outage_fraction']:.2%} outage, {mean['toggles']:.0f} toggles a run"
        )


if __name__ == "__main__":
    main()
