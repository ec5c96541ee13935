import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def events():
    """20,000 skewed events of 3,000 users, who were randomised within regions to two arms and to three."""
    rng, rows, users = np.random.default_rng(7), 20_000, 3000
    region = rng.integers(6, size=users)
    of_users = pd.DataFrame(
        {
            "user": [f"u{number}" for number in range(users)],
            "region": np.array(list("nsewxy"))[region],
            "t": (rng.random(users) < 0.3 + 0.06 * region).astype(int),
            "variant": rng.choice(["control", "B", "C"], users),
            "x": rng.standard_normal(users),
        }
    )
    data = of_users.iloc[(users * rng.random(rows) ** 1.5).astype(int)].reset_index(drop=True)
    data["device"] = rng.choice(["phone", "desk", "tv"], rows, p=[0.6, 0.395, 0.005])
    data["y"] = np.exp(4 + 0.1 * data["t"] + 0.6 * data["x"] + 0.5 * rng.standard_normal(rows))
    data["ms"] = data["y"].round()
    data["spent"] = np.where(rng.random(rows) < 0.6, 0, data["y"] * rng.exponential(size=rows))
    data["w"], data["coin"] = rng.uniform(0.2, 3, rows), rng.integers(2, size=rows)
    return data


@pytest.fixture
def small_limits(monkeypatch):
    """Call it, and those events are too large: for memory, for the sample, for one block and for exact curves."""

    def shrink(block_rows=3000):
        monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", 9000)
        monkeypatch.setattr("qtekit.streaming.reading.BLOCK_ROWS", block_rows)
        monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", 5000)
        monkeypatch.setattr("qtekit.streaming.sampling.ROWS_OF_GROUP", 200)

    return shrink
