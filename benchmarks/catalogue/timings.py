"""The entries of the page on speed."""

from benchmarks import hard, kernels, large, limits, natural, referee, scale, speed, studies, xu
from benchmarks.headlines import Benchmark, Extreme, Range, Table

TOPICS = {
    "Everyday fits": [
        Benchmark(
            hard.default_cost,
            "The default learners fit the README's 401(k) data, and 5,000 rows with a categorical covariate.",
            [Table()],
        ),
        Benchmark(
            scale.first_call,
            "The first fit after installing compiles qtekit's loops, and later processes load them from a cache. The "
            "fits have 1,000 rows.",
            [Table()],
        ),
        Benchmark(
            scale.two_cores,
            "The README's fit is timed by the wall clock.",
            [Range("It takes {} seconds on one core,", ["one core"]), Range("and {} on two.", ["two cores"])],
        ),
        Benchmark(
            studies.study_cost,
            "One call fits 10,000 rows with the default learners.",
            [
                Range("Five outcomes take {} times as long as five separate fits,", ["ratio"], "call == '5 outcomes'"),
                Range("and ten subgroups {} times as long as none.", ["ratio"], "call == '10 subgroups'"),
            ],
        ),
        Benchmark(
            referee.sensitivity_cost,
            "Default fits have 1,000 to 100,000 rows.",
            [
                Range("Bounds at ten strengths of confounding take {} seconds,", ["bounds"]),
                Range("and breakdown values {}.", ["breakdown"]),
            ],
        ),
        Benchmark(
            xu.spqr_modes,
            "The network is fitted to 1,000 rows by maximum likelihood, by its posterior mode and by sampling. A "
            "higher log score is a better fit to new rows.",
            [Table()],
        ),
    ],
    "Large data": [
        Benchmark(
            scale.million_rows,
            "The defaults adjust for 20 covariates, at 19 levels with a band.",
            [Table({"rows": "rows", "seconds": "seconds", "memory in GB": "memory in GB"})],
        ),
        Benchmark(
            large.plain_speed,
            "An experiment is analysed by qtekit at three levels with a band, and by GrowthBook's gbstats and "
            "tea-tasting at one. The floor is to sort each arm with NumPy, and tea-tasting's time is extrapolated "
            "from 100 resamples.",
            [Table()],
        ),
        Benchmark(
            large.streaming,
            "Parquet files are read block by block, with 20 events for each user and clustering by user. The adjusted "
            "fit has one covariate.",
            [Table({"fit": "fit", "rows": "rows", "seconds": "seconds", "memory in GB": "memory in GB"})],
        ),
        Benchmark(
            large.dask_workers,
            "A local cluster analyses 16 million of those events, timed by the wall clock.",
            [
                Range("One worker takes {} seconds,", ["seconds"], "workers == 1"),
                Range("and two take {}.", ["seconds"], "workers == 2"),
            ],
        ),
        Benchmark(
            limits.wide_files,
            "`qk.read` opens a CSV file of 50 rows.",
            [Extreme("The longest time in seconds is {}.", ["points", "commas"], "{columns} columns")],
        ),
        Benchmark(
            limits.refusals,
            "A request that is too large, such as a category with a million values, should fail quickly.",
            [Range("The error comes after {} seconds,", ["seconds"]), Range("with {} GB in use.", ["GB"])],
        ),
    ],
    "Beside other software": [
        Benchmark(
            speed.doubleml,
            "Both estimate quantile treatment effects with a band on `sd1`. The last column is DoubleML's time "
            "divided by ours.",
            [Table()],
        ),
        Benchmark(
            natural.natural_speed,
            "Each fit has 100,000 rows, 19 levels and a band.",
            [
                Range(
                    "Changes-in-changes is {} times as fast as in diff-diff 3.13.0, at equal numbers of draws.",
                    ["ratio"],
                ),
                Range("Staggered adoption takes {} seconds,", ["qtekit"], "task.str.startswith('staggered')"),
                Range("and a RIF regression with fixed effects {}.", ["qtekit"], "task.str.startswith('rif')"),
            ],
        ),
        Benchmark(
            kernels.r_packages,
            "The learners are timed on 1,000 to 50,000 rows.",
            [
                Range("BART is {} times as fast as dbarts,", ["ratio"], "plugin == 'bart'"),
                Range("and quantile regression {} times as fast as quantreg.", ["ratio"], "plugin == 'qr'"),
            ],
        ),
        Benchmark(
            kernels.bambi_speed,
            "Bayesian quantile regression is sampled on 500 rows.",
            [
                Range(
                    "qtekit gives {} times as many effective draws per second as PyMC's sampler,",
                    ["ratio"],
                    "`its sampler` == 'default'",
                ),
                Range("and {} times as many as nutpie.", ["ratio"], "`its sampler` == 'nutpie'"),
            ],
        ),
        Benchmark(
            speed.gradient_speed,
            "The bootstrap takes 5,000 draws at 27 levels on 1,000 pairs.",
            [
                Range("qtekit needs {} seconds.", ["qtekit"]),
                Range("Refitting with statsmodels would need {}, extrapolated from 5 draws.", ["statsmodels"]),
            ],
        ),
    ],
}
