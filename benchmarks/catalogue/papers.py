"""The entries that compare qtekit with other software and with published tables."""

from benchmarks import inverse, jiang, large, learners, real_data, referee, samplers, studies, trinh, xu
from benchmarks.headlines import LEVELS, Benchmark, Coverage, Extreme, Published, Range, Table

PAIRED_TESTS = ("mean", *LEVELS[1:4], "difference", "band")
PAIRED_CASE = "model {model}, {pairs} pairs, `{scheme}`"
INDEX_ERROR = Published("The error", ["complete_case", "ipw", "eep", "aipw"], "example {example}")
EXCESS = "In Monte Carlo standard errors, our absolute bias exceeds the published one by at most {}."

TOPICS = {
    "Agreement with other software": [
        Benchmark(
            real_data.real_data,
            "Published analyses are repeated on their own data. LaLonde is compared with R's `qte`, 401(k) with "
            "DoubleML, and the others with their papers. The Hyderabad figures are for three quartiles and the mean. "
            "Our Morocco data lack two of the paper's covariates, and the published errors for body fat come from "
            "another method.",
            [
                Table(
                    {"data": "Data", "figure": "Figure", "ours": "qtekit", "published": "Published"},
                    "published.notna() or figure.str.contains('largest')",
                )
            ],
        ),
        Benchmark(
            referee.survey_in_r,
            "Standard errors of means and quantiles are compared on Californian schools and on NHANES.",
            [Range("Ours are {} times R's.", ["ratio"])],
        ),
        Benchmark(
            large.airfare,
            "Standard errors are compared on air fares, with and without clusters.",
            [Range("Ours are {} times theirs.", ["ratio"])],
        ),
        Benchmark(
            studies.cattaneo,
            "Each arm's quantiles are compared with this R package on the data of Cattaneo, Drukker and Holland "
            "(2013).",
            [
                Extreme(
                    "The largest difference in a doubly robust estimate is {}.", ["`qtekit, dr` - `R, dr`"], "arm {arm}"
                )
            ],
        ),
        Benchmark(
            learners.ldml_agreement,
            "Both are fitted to the same 20 samples, each with its own folds.",
            [Range("They differ on average by {} standard errors, depending on the level.", LEVELS)],
        ),
        Benchmark(
            learners.qr_exactness,
            "The quantile regression is compared with the exact solution by HiGHS.",
            [Extreme("Its loss is higher by at most {} parts in a billion.", ["excess"], "")],
        ),
        Benchmark(
            samplers.nuts,
            "The same Bayesian quantile regression is sampled in both.",
            [
                Range("Posterior means differ by {} posterior standard deviations,", ["gap"], "mode == 'gibbs'"),
                Extreme(
                    "and by up to {} under the variational approximation.",
                    ["gap"],
                    "{prior} prior",
                    "mode == 'variational'",
                ),
            ],
        ),
        Benchmark(
            samplers.mixing,
            "The effective sample size of 100 sweeps is measured under four priors.",
            [Range("It is {} at the median,", ["0.5"]), Range("and only {} at level 0.025.", ["0.025"])],
        ),
        Benchmark(
            samplers.bart_accuracy,
            "The fitted propensity score is compared with the true one on `sd1`.",
            [
                Range("Its RMSE is {} with the sparse prior,", ["rmse"], "sparse"),
                Range("and {} without.", ["rmse"], "not sparse"),
            ],
        ),
    ],
    "Published simulations": [
        Benchmark(
            trinh.trinh_sd1,
            "The bias of seven estimators is measured on `sd1`, over 100 samples.",
            [
                Published("The bias", LEVELS, "`{estimator}`, {rows} rows"),
                Extreme(EXCESS, ["excess.clip(0)"], "`{estimator}`, {rows} rows"),
            ],
        ),
        Benchmark(
            trinh.trinh_sd2,
            "The same is done on `sd2`, with raw covariates and with their cubic polynomial.",
            [Published("The bias", LEVELS, "`{estimator}`"), Extreme(EXCESS, ["excess.clip(0)"], "`{estimator}`")],
        ),
        Benchmark(
            trinh.trinh_gaps,
            "`bpsa` is biased however large the sample, and the paper's `ldml` uses random forests where ours uses a "
            "lasso. Our intervals for `bdrs` are wider than the paper's.",
            [
                Published("Their width", LEVELS, "", "figure == 'width'"),
                Range("They cover {}.", LEVELS, "figure == 'coverage'"),
            ],
        ),
        Benchmark(
            jiang.jiang_tables,
            "Three bootstraps run on 2,000 samples of 50 or 100 pairs. Figures are in percent.",
            [
                Published("The size", PAIRED_TESTS, PAIRED_CASE, "figure == 'size'"),
                Extreme("Our highest size is {}.", PAIRED_TESTS, PAIRED_CASE, "figure == 'size'"),
            ],
        ),
        Benchmark(
            jiang.jiang_shifts,
            "The paper says that it tests a value above the truth, but most of its figures fit a value below. "
            "Our tests of quantiles have less power, as small samples get critical values from Student's t.",
            [Published("Below the truth, the power in percent", PAIRED_TESTS, PAIRED_CASE, "hypothesis == 'below'")],
        ),
        Benchmark(
            inverse.inverse_table,
            "Weighting and the doubly robust estimator are fitted with right and wrong models, on 100 samples.",
            [Published("Coverage", LEVELS[1:4], "`{estimator}`", "figure == 'coverage'")],
        ),
        Benchmark(
            inverse.inverse_sign,
            "That table is matched only if the sign of the paper's propensity model is reversed.",
            [
                Range(
                    "The RMSE at level 0.75 is {} with the published sign,",
                    ["0.75"],
                    "figure == 'rmse' and sign == 'printed'",
                ),
                Range("and {} with the reverse.", ["0.75"], "figure == 'rmse' and sign == 'reversed'"),
            ],
        ),
        Benchmark(
            inverse.robustness,
            "In Cheng and Li's designs for mediation and survivors, one model at a time is wrong.",
            [
                Extreme("The debiased estimator's largest bias is {},", ["debiased"], "{design}", "wrong != 'all'"),
                Extreme("and the plug-in estimator's is {}.", ["plug-in"], "{design}", "wrong != 'all'"),
            ],
        ),
        Benchmark(
            inverse.coarse_grid,
            "A mediation quantile is estimated on grids of 4 to 40 points.",
            [
                Range("The bias is {} when debiased,", ["bias"], "method == 'dr'"),
                Range("and {} for the inverse CDF.", ["bias"], "method != 'dr'"),
            ],
        ),
        Benchmark(
            xu.spqr_quantiles,
            "The table has the error of the conditional quantiles from `spqr`, ± its Monte Carlo error.",
            [Table({"design": "Design", "ours": "qtekit", "printed": "Published"})],
        ),
        Benchmark(
            xu.spqr_effects,
            "The mean absolute error of `spqr_ds` is measured over 100 samples. We miss the published figure in two "
            "designs, and in Simulation 2 even a randomised trial misses the published error at level 0.1.",
            [
                Extreme("Our largest error is {},", ["absolute"], "simulation {simulation}", "source == 'ours'"),
                Range("where the published ones are {}.", ["absolute"], "source == 'printed'"),
            ],
        ),
        Benchmark(
            xu.spqr_coverage,
            "Posterior intervals are measured on 60 samples of Xu's Simulation 3.",
            [Coverage("", LEVELS, None, None)],
        ),
        Benchmark(
            xu.spqr_nuts,
            "`spqr` is fitted to two designs by sampling and by its posterior mode.",
            [Range("The RMSE by sampling is {} times that of the mode.", ["`error of NUTS` / `error of MAP`"])],
        ),
        Benchmark(
            xu.single_index,
            "A single-index model of the median is fitted with missing outcomes, on 200 samples. The error is 100 "
            "times the integrated squared error.",
            [INDEX_ERROR],
        ),
        Benchmark(xu.single_index_upper, "The same is done at levels 0.75 and 0.9.", [INDEX_ERROR]),
    ],
}
