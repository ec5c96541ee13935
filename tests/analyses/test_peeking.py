import numpy as np
import pandas as pd
import pytest

import qtekit as qk
from helpers import SAVED, errors, estimates, warned
from qtekit.cli import main
from qtekit.uncertainty.intervals.rule import IntervalRule

DESIGN = qk.simulation.design("latency", lift=0.15)


@pytest.fixture(scope="module")
def events():
    return DESIGN.sample(10_000, seed=1)


def reach(fit, kind="conf"):
    return (fit.table()[f"{kind}_high"] - estimates(fit)).to_numpy() / errors(fit)


def test_the_boundary_is_the_published_one_and_counts_clusters(events):
    by_rows = qk.qte(events, "y", "t", seed=1).sequential(planned=len(events))
    np.testing.assert_allclose(reach(by_rows), 3.035, atol=0.001)
    by_users = DESIGN.fit(events, seed=1)
    np.testing.assert_allclose(reach(by_users.sequential(planned=2000)), 3.035, atol=0.01)
    assert reach(by_users.sequential(planned=40_000)).min() > 4.5
    assert (reach(by_rows, "band") > 3.5).all()


def test_random_walks_cross_it_less_often_than_the_level():
    looks = np.arange(1, 2001)
    walks = np.cumsum(np.random.default_rng(1).standard_normal((2000, len(looks))), axis=1) / np.sqrt(looks)
    boundary = [IntervalRule(0.95, "wald", progress=look / 200).critical for look in looks]
    assert 0.02 < (np.abs(walks) > boundary).any(axis=1).mean() < 0.05


@pytest.mark.parametrize("rounded", [False, True])
def test_p_values_tests_and_functionals_agree_with_the_wider_intervals(events, rounded):
    fit = DESIGN.fit(events.round(-1).assign(t=events["t"], user=events["user"]) if rounded else events, seed=1)
    careful = fit.sequential(planned=4000)
    table = careful.table()
    assert ((table["p_value"] < 0.05) == (table["conf_low"] > 0)).all()
    assert ((table["p_value"] - fit.table()["p_value"]).dropna() >= 0).all()  # an interval of one point has none
    assert table["p_value"].iloc[-1] > fit.table()["p_value"].iloc[-1]
    assert fit.test("no_effect").rejected and not fit.sequential(planned=10**9).test("no_effect").rejected
    assert careful.functional("mean").conf_low < fit.functional("mean").conf_low
    assert (careful.distributions()["band_high"] >= fit.distributions()["band_high"]).all()


def test_it_stays_sequential_through_every_later_step(events, tmp_path):
    scheme = qk.inference("eif", draws=100)
    fit = DESIGN.fit(events.assign(g=events["user"] % 2), by="g", inference=scheme, seed=1)
    careful = fit.sequential(planned=4000)
    for step in (
        lambda f: f.relative(),
        lambda f: f.difference(group=(0, 1)),
        lambda f: f.infer(scheme, confidence=0.9),
    ):
        pd.testing.assert_frame_equal(step(careful).table(), step(fit).sequential(planned=4000).table())
    plain = DESIGN.fit(events, inference=scheme, seed=1).sequential(planned=4000)
    plain.save(tmp_path / "fit")
    assert qk.load(tmp_path / "fit").at(0.33) == plain.at(0.33)
    # A reader of format 1 would show ordinary intervals.


def test_an_old_file_and_the_command_line_can_be_made_sequential(capsys):
    assert main(["show", str(SAVED / "format-1.qtk"), "--planned", "5000"]) == 0
    assert "of 5,000 planned" in " ".join(capsys.readouterr().out.split())


def test_bad_requests_are_refused(events):
    fit = DESIGN.fit(events, seed=1)
    cases = {"planned": (fit, 0.5), "already": (fit.sequential(planned=10), 10), "draws": (fit.infer("none"), 10)}
    for message, (own, planned) in {**cases, "wald": (fit.infer(interval="basic"), 10)}.items():
        with pytest.raises(qk.InputError, match=message):
            own.sequential(planned=planned)


def test_the_sample_ratio_is_checked_in_assigned_units(events):
    half = {"propensity": qk.known(0.5), "inference": "none"}
    busier = pd.concat([events, events.query("t == 1")])  # the treatment doubles the events, and loses no user
    assert not DESIGN.fit(busier, **half).warnings
    assert warned(qk.qte(busier, "y", "t", **half), "declare them as cluster")
    lost = events.query("t == 0 or user % 4 > 0")
    assert warned(DESIGN.fit(lost, **half), f"t = 1 has {lost.query('t == 1')['user'].nunique()} in place of")
    assert not DESIGN.fit(lost.assign(w=1 + lost["t"] / 3), weights="w", **half).warnings


def test_so_it_is_with_many_arms():
    data = qk.simulation.design("no_effect").sample(900, seed=1)
    options = {"control": "A", "inference": "none"}
    assert not qk.qte(data, "y1", "t", propensity=qk.known(1 / 3), **options).warnings
    assert warned(qk.qte(data, "y1", "t", propensity=qk.known({"A": 0.5, "B": 0.25, "C": 0.25}), **options), "ratio")
