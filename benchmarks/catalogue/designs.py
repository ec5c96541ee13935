"""The entries on false findings, on confounding, and on the ways in which data are collected."""

from benchmarks import combinations, defaults, designs, every_design, hard, learners, referee, ties
from benchmarks.coverage import confounded, few, randomisation, two_way, wide
from benchmarks.coverage import learners as learner_errors
from benchmarks.headlines import LEVELS, Benchmark, Coverage, Extreme, Range, Table
from benchmarks.null import tables as null

TESTS = ("level", "band", "no_effect", "constant", "dominance", "contrast", "relative")
SUMMARIES = ("mean", "tail_mean", "iqr", "quantile_ratio", "gini", "share_below")
BY_CASE = Table({"case": "Case", "coverage": "Mean coverage", "least": "Worst level", "band": "Band"})
BIAS = Extreme("The largest bias, in standard errors, is {}.", ["bias"])

TOPICS = {
    "False findings on real data": [
        Benchmark(
            null.null_trials,
            "Each trial draws 300 to 2,000 rows of real data, such as assets, donations or wages, and adds a "
            "treatment that does nothing. Every call is fitted with its defaults, so every rejection is a false "
            "finding. The table has the size of four tests.",
            [
                Table(
                    {
                        "call": "Call",
                        "trials": "Trials",
                        "level": "One level",
                        "band": "Band",
                        "no_effect": "No effect",
                        "mean": "Mean",
                    }
                ),
                Extreme(
                    "The highest size among the tests of quantiles and summaries is {}.", TESTS + SUMMARIES, "`{call}`"
                ),
            ],
        ),
        Benchmark(
            null.null_designs,
            "The same trials are split by how the treatment was assigned, which leaves fewer trials in each case.",
            [
                Extreme("The highest size of a test on quantiles is {}.", TESTS, "{design}, {trials} trials"),
                Extreme("For means and other summaries it is {}.", SUMMARIES, "`{call}`, {design}, {trials} trials"),
            ],
        ),
        Benchmark(
            null.null_warnings,
            "A warning about a fault should be rare in those trials, and should appear when the fault is planted in "
            "the same data.",
            [
                Extreme("The highest rate of false alarms is {}.", ["sounded"], '"{warning}"', "power.notna()"),
                Extreme("The lowest rate of detection is {}.", ["power"], '"{warning}"', lowest=True),
            ],
        ),
    ],
    "Observational studies": [
        Benchmark(
            defaults.accuracy,
            "The default fit runs on 500 samples of 1,000 rows, from `sd1` (40 covariates) and `sd2` (5 covariates "
            "with nonlinear effects).",
            [
                Coverage("`{design}`", LEVELS, None, None, "figure == 'coverage'"),
                Range("Bands cover {}.", ["mean"], "figure == 'band_coverage'"),
                Range(
                    "The mean root mean squared error (RMSE) on `sd1` is {}.",
                    ["mean"],
                    "figure == 'rmse' and design == 'sd1'",
                ),
            ],
        ),
        Benchmark(
            hard.hard_designs,
            "Confounders act through interactions, steps, ratios and the like, in 200 samples of 500 to 2,000 rows. "
            "Coverage is averaged over five levels, and the learners were tuned on all but three of these designs.",
            [
                Coverage("`{design}`, {rows} rows", least=None, band=None),
                Range("On 20 samples of 500 rows, DoubleML with LightGBM covers {}.", ["its coverage"]),
            ],
        ),
        Benchmark(
            every_design.every_design,
            "The defaults run on 100 samples of each remaining design, and coverage is averaged over five levels.",
            [Coverage("`{design}`", least=None, band=None)],
        ),
        Benchmark(
            confounded.overlap_and_size,
            "The defaults run on 300 samples with extreme propensity scores, or with only 180 to 200 rows.",
            [Coverage()],
        ),
        Benchmark(
            learner_errors.waves_in_a_sum,
            "The confounder is a sine or a zigzag of a sum of covariates, which is hard to learn from 500 to 900 rows.",
            [Coverage(), BIAS],
        ),
        Benchmark(
            learner_errors.fine_detail,
            "With 100,000 rows or more, even a small error of the models matters. The confounder is a ratio or a "
            "place on a map, in 60 samples of each case.",
            [Coverage(), BIAS],
        ),
        Benchmark(
            hard.large_samples,
            "The defaults run on 5 to 10 samples each of 20,000 to a million rows.",
            [Extreme("The largest mean error, in standard errors, is {}.", ["mean error"], "{rows} rows")],
        ),
        Benchmark(
            hard.real_covariates,
            "The effect on the treated is estimated in the ACIC 2016 and IHDP benchmark data. Coverage is averaged "
            "over levels.",
            [Coverage("{data}", least=None, band=None)],
        ),
        Benchmark(
            defaults.double_robustness,
            "The confounders are hidden from the propensity model, the outcome model or both. The bias should fade "
            "with more rows unless both are wrong.",
            [
                Extreme(
                    "With one wrong model and 250 rows, the mean bias is up to {}.",
                    ["mean"],
                    "wrong {wrong} model",
                    "rows == 250 and wrong != 'propensity and outcome'",
                ),
                Range("With 25,000 rows it is {}.", ["mean"], "rows == 25000 and wrong != 'propensity and outcome'"),
                Range("With both wrong it is {}.", ["mean"], "wrong == 'propensity and outcome'"),
            ],
        ),
        Benchmark(
            hard.bias_warning,
            "A linear outcome model is fitted to 60 samples of 1,000 rows. It is wrong in the first four designs, so "
            "the warning should appear there. Its absence does not show that a model is right.",
            [Table({"design": "Design", "coverage": "Coverage", "warned": "Share of fits with the warning"})],
        ),
        Benchmark(
            defaults.stability,
            "The default fit is repeated on the same data with 20 seeds.",
            [
                Extreme(
                    "As a share of the standard error, the estimate's standard deviation is at most {}.",
                    LEVELS,
                    "{data}",
                )
            ],
        ),
        Benchmark(
            learners.other_schemes,
            "Weighting, TMLE, localised debiased machine learning and a Bayesian outcome model are fitted to 1,000 "
            "rows.",
            [Coverage(columns=LEVELS, least=None, band=None)],
        ),
        Benchmark(
            learner_errors.sampled_models,
            "In a streamed fit of 150,000 to 200,000 rows, the models learn from at most 10,000. There are 60 samples "
            "of each case.",
            [Coverage()],
        ),
    ],
    "Experiments, clusters and surveys": [
        Benchmark(
            designs.design_coverage,
            "Clustered, stratified and weighted data are fitted under several inference schemes, on 300 to 1,000 "
            "samples.",
            [
                Coverage("{design}, {scheme}", LEVELS, None, where="scheme != 'design ignored'"),
                Range(
                    "If the design is not declared, mean coverage is only {}.", ["mean"], "scheme == 'design ignored'"
                ),
            ],
        ),
        Benchmark(
            combinations.combinations,
            "Design arguments such as `weights`, `cluster` and `strata` are combined in twos and threes. Coverage is "
            "averaged over five levels and 100 samples.",
            [Coverage("{arguments}", least=None, band=None)],
        ),
        Benchmark(
            few.few_units,
            "Experiments have as few as 3 clusters in an arm, or 4 to 14 pairs.",
            [
                Coverage(),
                Extreme("Intervals can be unbounded: the share of finite ones falls to {}.", ["finite"], lowest=True),
                BY_CASE,
            ],
        ),
        Benchmark(
            two_way.coverage_two_way, "Rows are clustered in two ways at once, such as 100 × 12 clusters.", [Coverage()]
        ),
        Benchmark(
            referee.survey_coverage,
            "A two-stage survey has 20 strata of 3 clusters, declared as such or by replicate weights.",
            [
                Coverage(columns=["mean"], where="case != 'weights alone'"),
                Range(
                    "With the sampling weights alone, mean coverage falls to {}.", ["mean"], "case == 'weights alone'"
                ),
            ],
        ),
        Benchmark(
            randomisation.randomisation_size,
            "Units or clusters are assigned by lot, in strata or in pairs, in 2,000 samples.",
            [
                Extreme("The highest size is {}.", ["level", "curve"], "{design}, {spreads} spreads"),
                Extreme(
                    "With `sharp=True`, which promises nothing if the arms' spreads differ, it is {}.",
                    ["sharp level", "sharp curve"],
                    "{design}, {spreads} spreads",
                ),
            ],
        ),
        Benchmark(
            randomisation.randomisation_intervals,
            "Small experiments are fitted by randomisation inference and by the default, on 300 samples.",
            [
                Coverage("{case}, {inference}"),
                Range(
                    "Randomisation intervals are {} times as wide as the central 95% of the estimates,",
                    ["width / oracle"],
                    "inference == 'randomisation'",
                ),
                Range("and the default's {} times.", ["width / oracle"], "inference == 'default'"),
                Range(
                    "With skewed outcomes, the power of randomisation inference is {},",
                    ["power"],
                    "case.str.contains('skewed') and inference == 'randomisation'",
                ),
                Range(
                    "and that of the default {}.", ["power"], "case.str.contains('skewed') and inference == 'default'"
                ),
            ],
        ),
    ],
    "Zeros, rounded outcomes and extreme quantiles": [
        Benchmark(
            designs.tie_coverage,
            "The outcome has many zeros or only ten values, in 500 samples of 1,000 rows with and without confounding.",
            [Coverage("`{design}`", [*LEVELS, "0.2", "0.3", "0.35", "0.4"], None)],
        ),
        Benchmark(
            ties.rounded_intervals,
            "Outcomes are counts, or are rounded finely or coarsely, in 100 samples. Intervals on coarse outcomes are "
            "conservative.",
            [Coverage("{outcome}", LEVELS, None)],
        ),
        Benchmark(
            wide.widths,
            "Intervals for rounded outcomes, compliers and discontinuities are compared with the true spread of the "
            "estimates.",
            [
                Coverage(),
                Range("The intervals are {} times as wide as the central 95% of the estimates.", ["width / oracle"]),
            ],
        ),
        Benchmark(
            ties.tied_tests,
            "The tests of no effect and of dominance run on whole days, on milliseconds, and on revenue that is 95% "
            "zeros.",
            [Extreme("The highest size is {}.", ["no_effect", "dominance"], "{outcome}", "truth == 'no effect'")],
        ),
        Benchmark(
            ties.thin_tails,
            "Arms have 2 to 500 rows, and levels go up to 0.999. Where too few rows lie beyond a level, there is no "
            "p-value.",
            [Coverage("{rows an arm} rows in each arm, level {level}", ["normal", "lognormal", "Pareto"], None, None)],
        ),
    ],
    "Missing and censored outcomes": [
        Benchmark(
            referee.lost_and_censored,
            "Loss and censoring depend on a covariate, in 300 to 400 samples. They are handled by weighting, by Lee's "
            "bounds or by the augmented estimator.",
            [
                Coverage(columns=["mean"], where="case not in ['censored, Kaplan-Meier', 'lost, dropped']"),
                Range(
                    "Ignoring the covariate fails: mean coverage is {} for Kaplan-Meier,",
                    ["mean"],
                    "case == 'censored, Kaplan-Meier'",
                ),
                Range("and {} if incomplete rows are dropped.", ["mean"], "case == 'lost, dropped'"),
            ],
        ),
        Benchmark(
            referee.pooled_coverage,
            "Missing outcomes or confounders are imputed ten times, and `qk.pool` combines the fits by Rubin's rules.",
            [
                Coverage("{imputed}", LEVELS, None, where="fits != '1'"),
                Range("A single imputation covers only {}.", LEVELS, "fits == '1'"),
            ],
        ),
    ],
}
