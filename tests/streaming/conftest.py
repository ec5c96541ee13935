from functools import partial

import numpy as np
import pandas as pd
import pytest

from qtekit.equations import tabulation


def simulated_events(rows, users):
    """Skewed events of users, who were randomised within regions to two arms and to three. About 100 are on a TV."""
    rng = np.random.default_rng(7)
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
    data["device"] = rng.choice(["phone", "desk", "tv"], rows, p=[0.6, 0.4 - 100 / rows, 100 / rows])
    data["y"] = np.exp(4 + 0.1 * data["t"] + 0.6 * data["x"] + 0.5 * rng.standard_normal(rows))
    data["ms"] = data["y"].round()
    data["spent"] = np.where(rng.random(rows) < 0.6, 0, data["y"] * rng.exponential(size=rows))
    data["w"], data["coin"] = rng.uniform(0.2, 3, rows), rng.integers(2, size=rows)
    return data


@pytest.fixture(scope="session")
def events():
    return simulated_events(20_000, 3000)


@pytest.fixture(scope="session")
def few_events():
    """They are enough where two fits must agree exactly."""
    return simulated_events(3000, 450)


@pytest.fixture
def small_limits(monkeypatch):
    """Call it, and the `events` are too large: for memory, for the sample, for one block and for exact curves."""

    def shrink(block_rows=3000, sample_rows=5000, most_rows=9000):
        monkeypatch.setattr("qtekit.data.limits.MOST_ROWS", most_rows)
        monkeypatch.setattr("qtekit.streaming.reading.BLOCK_ROWS", block_rows)
        monkeypatch.setattr("qtekit.streaming.sampling.SAMPLE_ROWS", sample_rows)
        monkeypatch.setattr("qtekit.streaming.sampling.ROWS_OF_GROUP", 200)

    return shrink


@pytest.fixture
def tiny_limits(small_limits):
    """The same for the `few_events`."""
    return lambda block_rows=1100: small_limits(block_rows, sample_rows=750, most_rows=1400)


@pytest.fixture
def coarse_grid(monkeypatch):
    """Outcome models are summed at fewer thresholds, which is quicker and brings no two fits nearer."""
    monkeypatch.setattr(tabulation, "thin", partial(tabulation.thin, points=48))
