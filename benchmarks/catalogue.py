"""Every benchmark, by the page that shows it. A benchmark takes a number of processes and returns a table.

The first line of its docstring is its heading, and the rest states its method.
"""

from benchmarks import (
    defaults,
    designs,
    every_design,
    inverse,
    jiang,
    kernels,
    learners,
    real_data,
    samplers,
    scale,
    speed,
    trinh,
    xu,
)

PAGES = {
    "validation": [
        defaults.accuracy,
        every_design.every_design,
        defaults.stability,
        defaults.double_robustness,
        trinh.trinh_sd1,
        trinh.trinh_sd2,
        learners.other_schemes,
        learners.ldml_agreement,
        learners.qr_exactness,
        samplers.nuts,
        samplers.bart_accuracy,
        samplers.mixing,
        jiang.jiang_tables,
        designs.design_coverage,
        designs.tie_coverage,
        designs.curve_tests,
        inverse.inverse_table,
        inverse.estimands,
        inverse.robustness,
        inverse.coarse_grid,
        xu.spqr_quantiles,
        xu.spqr_effects,
        xu.spqr_coverage,
        xu.spqr_nuts,
        xu.single_index,
        real_data.real_data,
    ],
    "speed": [
        speed.doubleml,
        kernels.r_packages,
        kernels.bambi_speed,
        scale.million_rows,
        scale.two_cores,
        scale.first_call,
        speed.gradient_speed,
        xu.spqr_modes,
    ],
}
BENCHMARKS = {function.__name__: function for functions in PAGES.values() for function in functions}
