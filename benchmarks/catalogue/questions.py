"""The entries on natural experiments, on the other calls, and on what is asked of a finished fit."""

from benchmarks import contrasts, designs, inverse, natural, planning, referee, shapes, studies, ties
from benchmarks.catalogue.designs import BY_CASE
from benchmarks.coverage import confounded, incomplete, shocks, smooth
from benchmarks.headlines import LEVELS, Benchmark, Coverage, Extreme, Range

BY_ROWS = Coverage("{case}, {rows} rows", ["mean"])

TOPICS = {
    "Difference in differences": [
        Benchmark(
            natural.did_coverage,
            "Changes-in-changes, quantile difference in differences and the copula methods run on panels and "
            "cross-sections, with covariates and staggered adoption.",
            [BY_ROWS],
        ),
        Benchmark(
            shocks.few_treated_clusters,
            "As few as one state is treated, or one is the control, and every state has shocks of its own each year.",
            [Coverage(), BY_CASE],
        ),
        Benchmark(
            natural.placebo_test,
            "The test of earlier trends covers three periods and five levels, on 3,000 rows.",
            [
                Range("Its size is {}.", ["rejected"], "drift == 0"),
                Range("Its power against a drift of 0.5 in each period is {}.", ["rejected"], "drift > 0"),
            ],
        ),
    ],
    "Regression discontinuity and instruments": [
        Benchmark(
            natural.cutoff_coverage,
            "Sharp and fuzzy designs use the default bandwidth, with mild or strong curvature.",
            [BY_ROWS],
        ),
        Benchmark(
            shocks.few_running_values,
            "The running variable is in years, quarters or heaped points, and each value may have a shock of its own.",
            [Coverage()],
        ),
        Benchmark(
            ties.weak_instruments,
            "The first-stage F statistic ranges from 5 to over 500, in 100 samples of 1,000 rows.",
            [
                Coverage("F = {F}", LEVELS, None),
                Extreme("For effects near 1, the mean width of the intervals rises to {}.", ["length"], "F = {F}"),
            ],
        ),
        Benchmark(
            confounded.weighted_compliers,
            'The instrument depends on covariates, and `qk.complier` uses `method="ipw"`.',
            [Coverage()],
        ),
    ],
    "Doses, mediation and decompositions": [
        Benchmark(
            studies.doses,
            "A continuous treatment is evaluated at three doses and five levels, on 500 to 8,000 rows.",
            [Coverage("{response}, {rows} rows", ["lower", "median", "upper"])],
        ),
        Benchmark(
            smooth.bent_doses,
            "The response has a peak or reaches a plateau, where smoothing could bias it.",
            [Coverage()],
        ),
        Benchmark(
            inverse.estimands,
            "Each of these calls runs on 500 samples of 1,000 rows.",
            [Coverage("{design}", LEVELS[1:4], None, None, "figure == 'coverage'")],
        ),
        Benchmark(natural.gap_coverage, "`qk.decompose` and `qk.rif` run on 300 to 1,000 samples.", [BY_ROWS]),
        Benchmark(
            smooth.gap_details,
            "The difference between two groups is split by covariate, where the groups differ much in their "
            "covariates.",
            [Coverage()],
        ),
    ],
    "Many comparisons and repeated looks": [
        Benchmark(
            designs.curve_tests,
            "The tests of no effect, a constant effect, dominance and a contrast run on clustered, stratified and "
            "weighted data.",
            [
                Extreme(
                    "The highest size is {}.",
                    ["no_effect", "constant", "dominance", "contrast"],
                    "{design}",
                    "truth == 'the null'",
                )
            ],
        ),
        Benchmark(
            studies.false_findings,
            "An experiment with no effect has 150 comparisons across arms, outcomes, subgroups and levels.",
            [
                Range("Some p-value is below 0.05 in a share of {} of 400 runs.", ["fit.table()"]),
                Range("With `joint=True` that share is {}.", ["fit.table(joint=True)"]),
            ],
        ),
        Benchmark(
            studies.many_arms,
            "Every two of three arms are compared, in 1,200 samples of 1,500 rows.",
            [Coverage("arm {curve}", LEVELS, None, None), Range("The joint band covers {}.", ["joint band"])],
        ),
        Benchmark(
            studies.subgroups,
            "Effects are estimated in three subgroups, with 2,000 clustered rows in all.",
            [
                Coverage("group `{curve}`", LEVELS, None, None),
                Range("The joint band covers {},", ["joint band"]),
                Range("and the test of equal effects has a size of {}.", ["same rejected"], "gap == 0"),
            ],
        ),
        Benchmark(
            contrasts.joint_bands,
            "The total, direct and indirect effects must all be covered at once.",
            [
                Range("Their separate bands do so at a rate of {},", ["own bands"]),
                Range("and the joint band at {}.", ["joint band"]),
            ],
        ),
        Benchmark(
            planning.peeking,
            "An experiment with no effect is read after every 100 of 2,000 users.",
            [
                Range(
                    "Ordinary intervals and bands show an effect at some look in a share of {} of the runs,",
                    ["median", "0.9 quantile", "band"],
                    "result == 'fit'",
                ),
                Range("and those of `fit.sequential` in {}.", ["median", "0.9 quantile", "band"], "result != 'fit'"),
            ],
        ),
        Benchmark(
            planning.planned_power,
            "A large pilot gives the sample size for a power of 0.8, and 1,000 experiments of that size measure it.",
            [Extreme("The lowest power is {}.", ["power"], lowest=True)],
        ),
    ],
    "Means, percentages and densities": [
        Benchmark(
            shapes.functional_coverage,
            "Outcomes are normal, lognormal or Pareto, in 200 samples. A Pareto outcome with index 1.5 has no finite "
            "variance.",
            [Coverage("{outcomes}, {treated rows} treated rows", ["mean", "tail_mean", "gini"], None, None)],
        ),
        Benchmark(
            smooth.heavy_means,
            "The effects on the mean and on the mean of the top tenth are estimated in 300 samples, mostly with "
            "infinite variance.",
            [Coverage(band=None)],
        ),
        Benchmark(
            incomplete.combined_options,
            "Bounds and targeting are combined with lost or censored outcomes, and a bootstrap with replicate weights.",
            [Coverage(band=None)],
        ),
        Benchmark(
            contrasts.relative_coverage,
            "`fit.relative()` runs on 1,000 experiments with a lognormal outcome.",
            [Coverage("{rows} rows", LEVELS, None)],
        ),
        Benchmark(
            shapes.density_accuracy,
            "Densities are estimated for six known distributions, in 50 samples. Coverage is averaged along the curve.",
            [Coverage("{outcome}, {rows per arm} rows in each arm", ["interval"], None)],
        ),
    ],
    "Sensitivity to hidden confounding": [
        Benchmark(
            referee.hidden_confounding,
            "A confounder is left out of 400 samples of 2,000 rows, and the bounds are given its true strength.",
            [
                Coverage("gamma {gamma}", LEVELS, None, None, "figure == 'coverage'"),
                Range("The ordinary intervals cover {}.", LEVELS, "figure == 'coverage at gamma 1'"),
            ],
        ),
        Benchmark(
            smooth.bounds_from_few_rows,
            "The same bounds are computed with at most 80 rows in one arm.",
            [Coverage(band=None)],
        ),
    ],
}
