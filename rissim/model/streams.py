"""One random stream for each (seed, purpose, entity), so that draws in one never shift another."""

import hashlib

import numpy as np


def stream(seed: int, purpose: str, entity: str = "") -> np.random.Generator:
    # Spawn keys are 32-bit words, and Python's own hash() differs from process to process.
    digest = hashlib.sha256(f"{purpose}\0{entity}".encode(errors="replace")).digest()
    key = np.frombuffer(digest[:16], "<u4").tolist()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
