"""Every benchmark, by the page and the topic that show it.

An entry says in a sentence or two what was measured. Its figures are computed from the stored table.
"""

from dataclasses import replace

from benchmarks.catalogue import designs, papers, questions, timings
from benchmarks.headlines import Benchmark

PAGES = {
    "validation": designs.TOPICS | questions.TOPICS | papers.TOPICS,
    "speed": {topic: [replace(each, is_timing=True) for each in own] for topic, own in timings.TOPICS.items()},
}


def on_page(page: str) -> list[Benchmark]:
    return [each for benchmarks in PAGES[page].values() for each in benchmarks]


BENCHMARKS = {each.name: each for page in PAGES for each in on_page(page)}
