"""Refuses numbers whose squares and their sums lie outside the range of floats."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from qtekit.base.checks import Array
from qtekit.base.errors import InputError
from qtekit.data.columns import Column, Numeric
from qtekit.data.sample import Sample

LARGEST = 1e140


def check_magnitudes(columns: Mapping[str, Column], sample: Sample) -> None:
    for role, name, values in _numbers(columns, sample):
        size = np.fmax.reduce(np.abs(values), initial=0.0)
        if size > LARGEST:
            raise InputError(
                f"{role}: {name!r} has a value of size {size:.3g}, and variances overflow above {LARGEST:g}. "
                "If it is a code for a gap, replace it by NaN; if not, divide the column by a power of ten."
            )
        if 0 < size < 1 / LARGEST:
            raise InputError(
                f"{role}: no value of {name!r} is larger than {size:.3g}, and variances round to 0 below "
                f"{1 / LARGEST:g}. Multiply the column by a power of ten."
            )


def _numbers(columns: Mapping[str, Column], sample: Sample) -> Iterator[tuple[str, Hashable, Array]]:
    yield from ((role, column.name, sample[role]) for role, column in columns.items() if isinstance(column, Numeric))
    for role, features in sample.features.items():
        yield from ((role, name, values) for name, values in zip(features.names, features.values.T, strict=True))
