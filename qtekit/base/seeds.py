"""Seeds, and the streams of random numbers that come from them."""

import secrets

import numpy as np


def seed_or_new(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else seed


def stream(seed: int, *path: int) -> np.random.Generator:
    """The random numbers of one task, which do not depend on when or where it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))
