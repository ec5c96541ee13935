"""Run benchmarks, store their tables, and write the pages of the docs that show them."""

import argparse
import os
import warnings
from pathlib import Path

import qtekit as qk
from benchmarks import pages
from benchmarks.catalogue import BENCHMARKS, PAGES, on_page
from benchmarks.headlines import Benchmark
from benchmarks.records import Checkout


def main(arguments: list[str] | None = None) -> None:
    options = _options(arguments)
    chosen = [each for name in options.names for each in (on_page(name) if name in PAGES else [BENCHMARKS[name]])]
    checkout = Checkout(options.root)
    if options.stale:
        for name, reason in checkout.stale(chosen or BENCHMARKS.values()).items():
            print(f"{name}: {reason}")
        return
    with warnings.catch_warnings(action="ignore", category=qk.QtekitWarning):
        for benchmark in chosen:
            _run(benchmark, options.jobs, checkout)
    pages.write(options.root)


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"none to write the pages only; speed or validation for a whole page; {', '.join(BENCHMARKS)}",
    )
    parser.add_argument("--stale", action="store_true", help="list the results that older code gave, and run nothing")
    parser.add_argument("--jobs", type=int, default=1, help="processes for simulations")
    parser.add_argument("--root", type=Path, default=Path(__file__).parents[1], help="the checkout to write to")
    options = parser.parse_args(arguments)
    unknown = sorted(set(options.names) - {*BENCHMARKS, *PAGES})
    if unknown:
        parser.error(f"there is no benchmark {unknown[0]!r}")
    return options


def _run(benchmark: Benchmark, jobs: int, checkout: Checkout) -> None:
    start = _cpu_seconds()
    try:
        table = benchmark.function(jobs)
    except ModuleNotFoundError as error:
        print(f"{benchmark.name} is skipped, as it needs {error.name}.", flush=True)
        return
    pages.store(table, benchmark, checkout.root)
    checkout.record(benchmark, _cpu_seconds() - start)
    print(benchmark.name, table.round(3).to_string(index=False), sep="\n", flush=True)


def _cpu_seconds() -> float:
    """The time of this process, and of its child processes that have ended."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


if __name__ == "__main__":
    main()
