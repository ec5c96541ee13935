"""For each public call, ways to give real data a treatment that does nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

import qtekit as qk
from benchmarks.null.data import CROSS_SECTIONS, DURATIONS, NOT_BINARY, PANELS, WITH_SCORES, Draw
from benchmarks.null.verdicts import Verdicts, leaves_out_zero, verdicts
from qtekit.extend import Binary, Moment, Numeric


@dataclass(frozen=True)
class Design:
    """`run` takes a draw of so many `rows` of one of the `sources`, and a seed."""

    call: str
    run: Callable[[Draw, int], Verdicts]
    trials: int
    sources: tuple[str, ...] = CROSS_SECTIONS
    rows: int = 1000


def _qte(draw: Draw, seed: int, shares=(0.5, 0.5), adjusts=False, **options) -> qk.Result:
    data, covariates = draw.frame.assign(t=draw.lot(*shares)), draw.covariates if adjusts else None
    return qk.qte(data, "y", "t", covariates, **draw.design, **options, seed=seed)


def by_lot(draw: Draw, seed: int, **options) -> Verdicts:
    return verdicts(_qte(draw, seed, **options), draw.frame["y"])


def adjusted(draw: Draw, seed: int) -> Verdicts:
    fit = _qte(draw, seed, adjusts=True)
    conditional = leaves_out_zero(fit.conditional_effects(draw.frame.head(20)))
    bounds = leaves_out_zero(fit.sensitivity(1.1).table())
    return {**verdicts(fit, draw.frame["y"]), "conditional_effects": conditional, "sensitivity": bounds}


def groups(draw: Draw, seed: int) -> Verdicts:
    return by_lot(draw, seed, shares=(1 / 3,) * 3, by="flag", propensity=qk.known(1 / 3))


def stratified(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.drop(columns="cluster", errors="ignore")
    data["t"] = data.groupby("flag")["y"].transform(lambda own: draw.rng.permutation(len(own)) % 2)
    fit = qk.qte(data, "y", "t", draw.covariates, strata="flag", weights=draw.design.get("weights"), seed=seed)
    return verdicts(fit, data["y"])


def paired(draw: Draw, seed: int) -> Verdicts:
    data = qk.match_pairs(draw.frame, on=["score"], seed=seed)
    return verdicts(qk.qte(data, "y", "treatment", pairs="pair", matched_on=["score"], seed=seed), data["y"])


def both_ways(draw: Draw, seed: int) -> Verdicts:
    """The clusters are bands of two real columns. A row's arm depends on a lot for each of its two bands."""
    bands = {"g": (draw.frame["score"], 30), "h": (draw.frame[draw.covariates[0]], 20)}
    ids = {name: pd.qcut(own.rank(method="first"), count, labels=False) for name, (own, count) in bands.items()}
    lots = sum(draw.rng.normal(size=own.max() + 1)[own] for own in ids.values())
    data = draw.frame.assign(**ids, t=1 * (lots + draw.rng.normal(size=len(lots)) > 0))
    return verdicts(qk.qte(data, "y", "t", cluster=list(ids), seed=seed), data["y"])


def lost(draw: Draw, seed: int, **options) -> Verdicts:
    """In half of the units, two in five outcomes are lost, whatever the arm."""
    is_lost = (draw.lot(0.5, 0.5) == 1) & (draw.rng.random(len(draw.frame)) < 0.4)
    return by_lot(replace(draw, frame=draw.frame.assign(y=draw.frame["y"].mask(is_lost))), seed, **options)


def censored(draw: Draw, seed: int) -> Verdicts:
    seen = int("nodes" in draw.frame)  # one source marks the events, and the other the censored
    return by_lot(draw, seed, adjusts=True, event="flag", event_value=seen, quantiles=[0.1, 0.2, 0.3])


def pooled(draw: Draw, seed: int) -> Verdicts:
    """A fifth of the outcomes are lost, and filled ten times from a bootstrap sample of their arm."""
    data = draw.frame.assign(t=draw.lot(0.5, 0.5), y=draw.frame["y"].mask(draw.rng.random(len(draw.frame)) < 0.2))

    def filled(y: pd.Series) -> pd.Series:
        return y.fillna(pd.Series(draw.rng.choice(draw.rng.choice(y.dropna(), y.count()), len(y)), y.index))

    copies = [data.assign(y=data.groupby("t")["y"].transform(filled)) for _ in range(10)]
    return verdicts(qk.pool(qk.qte(copy, "y", "t", **draw.design, seed=seed) for copy in copies), data["y"])


def uptake(draw: Draw, offered: np.ndarray, compliers: float) -> np.ndarray:
    """Of those who do not comply, the ones with high outcomes tend to take the treatment, which does nothing."""
    always = draw.rng.random(len(offered)) < draw.frame["y"].rank(pct=True)
    return np.where(draw.rng.random(len(offered)) < compliers, offered, always).astype(int)


def instrument(draw: Draw, seed: int, compliers: float, adjusts: bool = False) -> Verdicts:
    offered, covariates = draw.lot(0.5, 0.5), draw.covariates if adjusts else None
    data = draw.frame.assign(z=offered, t=uptake(draw, offered, compliers))
    return verdicts(qk.complier(data, "y", "t", covariates, instrument="z", **draw.design, seed=seed), data["y"])


def mediation(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(t=draw.lot(0.5, 0.5))
    return verdicts(
        qk.mediation(data, "y", "t", draw.covariates, mediators=["flag"], **draw.design, seed=seed), data["y"]
    )


def survivors(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(t=draw.lot(0.5, 0.5), alive=draw.frame["flag"] == draw.frame["flag"].mode()[0])
    return verdicts(qk.survivor(data, "y", "t", draw.covariates, survived="alive", **draw.design, seed=seed), data["y"])


def regimes(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(t1=draw.lot(0.5, 0.5), t2=draw.lot(0.5, 0.5))
    fit = qk.longitudinal(data, "y", ["t1", "t2"], [draw.covariates, ["flag"]], **draw.design, seed=seed)
    return verdicts(fit, data["y"])


def shuffled_dose(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(dose=draw.rng.permutation(draw.frame["score"]))
    fit = qk.dose_response(data, "y", "dose", draw.covariates, **draw.design, seed=seed)
    doses = fit.table()["dose"].unique()
    gap = verdicts(fit.difference(dose=(doses[-1], doses[0])), data["y"])
    return {**gap, "same": float(fit.test("same", across="dose").rejected)}


def fake_law(draw: Draw, seed: int, **options) -> Verdicts:
    """A third of the units get a law in the last period."""
    data, last = draw.frame.assign(group=draw.lot(2 / 3, 1 / 3)), draw.frame["time"].max()
    data["first"] = data["group"] * last
    fit = qk.did(
        data,
        "y",
        time="time",
        first_treated="first",
        unit="cluster",
        **options,
        seed=seed,
    )
    return verdicts(fit, data["y"])


def stable_copula(draw: Draw, seed: int) -> Verdicts:
    """Groups by lot do not make the dependence between periods stable. Shuffling each unit's periods does."""
    times = draw.frame.groupby("cluster")["time"].transform(draw.rng.permutation)
    return fake_law(replace(draw, frame=draw.frame.assign(time=times)), seed, method="stable_copula")


def staggered_laws(draw: Draw, seed: int, **options) -> Verdicts:
    last = draw.frame["time"].max()
    data = draw.frame.assign(first=np.array([0, last - 1, last])[draw.lot(0.5, 0.25, 0.25)])
    return verdicts(
        qk.did(data, "y", time="time", first_treated="first", unit="cluster", **options, seed=seed), data["y"]
    )


def cross_sections(draw: Draw, seed: int) -> Verdicts:
    """The real flag plays the period, and the groups are drawn by lot."""
    data = draw.frame.assign(group=draw.lot(0.5, 0.5))
    return verdicts(qk.did(data, "y", time="flag", treated="group", **draw.design, seed=seed), data["y"])


def fake_cutoff(draw: Draw, seed: int, compliers: float | None = None) -> Verdicts:
    data, score = draw.frame, draw.frame["score"]
    cutoff, options = float(score.quantile(draw.rng.uniform(0.25, 0.75), "lower")), {}
    if compliers is not None:
        data, options = data.assign(t=uptake(draw, (score >= cutoff).to_numpy(), compliers)), {"treatment": "t"}
    return verdicts(
        qk.discontinuity(data, "y", running="score", cutoff=cutoff, **options, **draw.design, seed=seed), data["y"]
    )


def random_groups(draw: Draw, seed: int, **options) -> Verdicts:
    data = draw.frame.assign(group=draw.lot(0.5, 0.5))
    return verdicts(qk.decompose(data, "y", "group", draw.covariates, **options, **draw.design, seed=seed), data["y"])


def idle_slope(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(t=draw.lot(0.5, 0.5))
    return verdicts(qk.rif(data, "y", ["t", *draw.covariates], **draw.design, seed=seed).select(term="t"), data["y"])


class _Gap:
    columns = {"y": Numeric("y"), "t": Binary("t", assigned=True)}  # noqa: RUF012
    effects = {"gap": ("one", "zero")}  # noqa: RUF012
    debiased = True

    def nuisances(self, sample):
        return {}

    def moments(self, sample, fitted):
        return {"one": Moment((sample["t"], sample["y"])), "zero": Moment((1 - sample["t"], sample["y"]))}


def own_estimand(draw: Draw, seed: int) -> Verdicts:
    data = draw.frame.assign(t=draw.lot(0.5, 0.5))
    return verdicts(qk.estimate(_Gap(), data, **draw.design, seed=seed), data["y"])


def idle_covariate(draw: Draw, seed: int) -> Verdicts:
    model = qk.conditional(
        draw.frame.assign(t=draw.lot(0.5, 0.5)), "y", ["t", *draw.covariates], **draw.design, seed=seed
    )
    return {"level": leaves_out_zero(model.ale("t", intervals=True))}


def idle_in_index(draw: Draw, seed: int) -> Verdicts:
    table = qk.single_index(draw.frame.assign(t=draw.lot(0.5, 0.5)), "y", ["score", "t"], draws=60, seed=seed).table()
    return {"level": leaves_out_zero(table.tail(1))}


DESIGNS = {
    "two arms": Design("qte", by_lot, 400),
    "one in ten treated": Design("qte", partial(by_lot, shares=(0.9, 0.1)), 400),
    "three arms, by group": Design("qte", groups, 120, rows=2000),
    "covariates": Design("qte", adjusted, 240),
    "covariates, on the treated": Design("qte", partial(by_lot, adjusts=True, target="treated"), 120),
    "covariates, three arms": Design("qte", partial(by_lot, adjusts=True, shares=(1 / 3,) * 3), 120),
    "covariates, strata": Design("qte", stratified, 200),
    "two-way clusters": Design("qte", both_ways, 280, WITH_SCORES),
    "lost, dropped": Design("qte", partial(lost, missing="drop"), 400),
    "lost, weighted": Design("qte", partial(lost, missing="weight", adjusts=True), 120),
    "lost, bounded": Design("qte", partial(lost, missing="bounds"), 80),
    "censored": Design("qte", censored, 200, DURATIONS),
    "pairs": Design("match_pairs", paired, 700, WITH_SCORES, 400),
    "imputed": Design("pool", pooled, 600),
    "instrument": Design("complier", partial(instrument, compliers=0.5), 240),
    "weak instrument": Design("complier", partial(instrument, compliers=0.08), 240),
    "instrument, covariates": Design("complier", partial(instrument, compliers=0.5, adjusts=True), 80),
    "mediator": Design("mediation", mediation, 200),
    "survivors": Design("survivor", survivors, 200),
    "two periods": Design("longitudinal", regimes, 200),
    "shuffled dose": Design("dose_response", shuffled_dose, 210, WITH_SCORES),
    "law": Design("did", fake_law, 360, PANELS, 2000),
    "law, qdid": Design("did", partial(fake_law, method="qdid"), 120, PANELS, 2000),
    "law, copula": Design("did", partial(fake_law, method="copula"), 120, PANELS, 2000),
    "law, stable copula": Design("did", stable_copula, 120, PANELS, 2000),
    "staggered laws": Design("did", staggered_laws, 60, PANELS, 2000),
    "event study": Design("did", partial(staggered_laws, aggregate="event_time"), 60, PANELS, 2000),
    "cross-sections": Design("did", cross_sections, 120, rows=2000),
    "sharp cutoff": Design("discontinuity", fake_cutoff, 360, WITH_SCORES, 2000),
    "fuzzy cutoff": Design("discontinuity", partial(fake_cutoff, compliers=0.5), 240, WITH_SCORES, 2000),
    "random groups": Design("decompose", random_groups, 200),
    "random groups, detail": Design("decompose", partial(random_groups, detail=True), 24),
    "idle slope": Design("rif", idle_slope, 800),
    "own estimand": Design("estimate", own_estimand, 400),
    "idle covariate": Design("conditional", idle_covariate, 210, NOT_BINARY, 500),
    "idle in an index": Design("single_index", idle_in_index, 210, WITH_SCORES, 300),
}
