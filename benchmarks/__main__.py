"""Run benchmarks, store their tables, and write the pages of the docs that show them."""

import argparse
import warnings
from pathlib import Path

import qtekit as qk
from benchmarks import pages
from benchmarks.catalogue import BENCHMARKS, PAGES


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"none to write the pages only; speed or validation for a whole page; {', '.join(BENCHMARKS)}",
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes for simulations")
    parser.add_argument("--root", type=Path, default=Path(__file__).parents[1], help="the checkout to write to")
    options = parser.parse_args()
    for name in set(options.names) - {*BENCHMARKS, *PAGES}:
        parser.error(f"there is no benchmark {name!r}")
    warnings.simplefilter("ignore", qk.QtekitWarning)
    chosen = [function for name in options.names for function in PAGES.get(name) or [BENCHMARKS[name]]]
    for name, function in ((function.__name__, function) for function in chosen):
        try:
            table = function(options.jobs)
        except ModuleNotFoundError as error:
            print(f"{name} is skipped, as it needs {error.name}.", flush=True)
            continue
        pages.store(table, name, options.root)
        print(name, table.round(3).to_string(index=False), sep="\n", flush=True)
    pages.write(options.root)


if __name__ == "__main__":
    main()
