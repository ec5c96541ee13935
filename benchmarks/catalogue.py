"""Every benchmark, by the page that shows it. A benchmark takes a number of processes and returns a table.

The first line of its docstring is its heading, and the rest states its method.
"""

from benchmarks import defaults, designs, jiang, real_data, samplers, speed, trinh

PAGES = {
    "validation": [
        defaults.accuracy,
        defaults.stability,
        defaults.double_robustness,
        trinh.trinh_bdrs,
        samplers.nuts,
        samplers.bart_accuracy,
        samplers.mixing,
        jiang.jiang_tables,
        designs.design_coverage,
        designs.tie_coverage,
        designs.curve_tests,
        real_data.real_data,
    ],
    "speed": [speed.doubleml, speed.gradient_speed],
}
BENCHMARKS = {function.__name__: function for functions in PAGES.values() for function in functions}
