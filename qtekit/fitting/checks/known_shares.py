"""Checks what `qk.known` declares against the sample's arms."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from qtekit.base.errors import InputError, listed
from qtekit.data.columns import as_text, folded_label
from qtekit.data.sample import Sample
from qtekit.fitting.settings import Known
from qtekit.fitting.sources import Supplied, entry_values
from qtekit.fitting.tasks import Fitter

_ROUNDING = 0.011  # three shares of 0.33 count as thirds


def checked_known(choice: Known, fitter: Fitter, sample: Sample) -> Supplied:
    for entry in choice.entries:
        values = entry_values(entry, sample)
        if values.min() <= 0 or values.max() >= 1:
            raise InputError(
                f"The known propensity {entry!r} must lie strictly between 0 and 1; it runs from "
                f"{values.min():g} to {values.max():g}. Remove rows for which one arm was impossible."
            )
    classes = fitter.request.classes
    if isinstance(choice.value, Mapping):
        return Supplied(choice, _keys(choice.value, classes or _two_labels(fitter, sample), sample))
    if not classes:
        return Supplied(choice)
    even = dict.fromkeys(classes, 1 / len(classes))
    if isinstance(choice.value, Real) and abs(len(classes) * float(choice.value) - 1) < _ROUNDING:
        return Supplied(Known(even), classes)
    example = {arm: round(share, 3) for arm, share in even.items()}
    raise InputError(
        f"qk.known needs a share for each of the {len(classes)} arms, as in qk.known({example}); got {choice.value!r}."
    )


def _two_labels(fitter: Fitter, sample: Sample) -> Sequence[str]:
    roles = [role for role in sample.labels if np.array_equal(sample[role], fitter.request.target)]
    return sample.labels[roles[0]] if roles else ("0", "1")


def _keys(shares: Mapping[Any, Any], arms: Sequence[str], sample: Sample) -> tuple[Any, ...]:
    """The key of each arm. Further keys are arms that were left out, which needs rows to have been left out."""
    keys = {folded_label(as_text(key)): key for key in shares} | {as_text(key): key for key in shares}
    found = [keys.get(arm, keys.get(folded_label(arm))) for arm in arms]
    if None in found or (len(shares) > len(arms) and sample.design.row_count() == sample.given_rows):
        raise InputError(
            f"qk.known has shares for {listed(shares)}, but the arms are {listed(arms)}. Give one for each."
        )
    total = np.sum([entry_values(entry, sample) for entry in shares.values()], axis=0)
    worst = total[np.abs(total - 1).argmax()]
    if abs(worst - 1) > _ROUNDING:
        raise InputError(f"The shares of qk.known must sum to 1 in every row; got {worst:.4g}. Give those of all arms.")
    return tuple(found)
