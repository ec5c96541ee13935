"""Decides whether a covariate is a number or a category."""

import pandas as pd

from qtekit.base.errors import InputError, listed
from qtekit.base.notices import Notice
from qtekit.data.columns import as_groups, as_numbers
from qtekit.data.limits import MOST_CATEGORIES
from qtekit.data.value_labels import codes_of, used_as_numbers

FEW_VALUES = 12
_FORMATTED = r"[-+−(]?[$€£¥₹]?\s?\d[\d.,\s'’]*\s?[$€£¥₹%]?\)?"
_DATE = r"(?i)(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ]?[a-z]{3}[- ]?\d{2,4})([T ].*)?"


def days(series: pd.Series) -> pd.Series:
    return (series - (pd.Timestamp(0) if series.dtype.kind == "M" else pd.Timedelta(0))) / pd.Timedelta(days=1)


def typed(series: pd.Series, argument: str, warnings: list[Notice]) -> pd.Series:
    """Return a column as numbers or as a category."""
    if series.dtype.kind in "mM":
        return days(series)
    if series.dtype == object and len(distinct := series.dropna().unique()) > MOST_CATEGORIES:
        some = pd.Series(distinct[:MOST_CATEGORIES], dtype=object)
        if not _meant_as_numbers(some):
            raise _too_many(series, len(distinct), argument)
    if series.dtype.kind in "biufc" or _meant_as_numbers(series):
        numbers = as_numbers(series, argument)
        warnings += used_as_numbers(series)
        return series if series.dtype.kind in "iu" else pd.Series(numbers, index=series.index, name=series.name)
    if series.dtype != "category":
        warnings += _category_warnings(series)
        codes, labels = as_groups(series.where(series.isna(), series.astype(str)))
        series = pd.Series(pd.Categorical.from_codes(codes, labels), index=series.index, name=series.name)
    series = series.cat.remove_unused_categories()
    levels = len(series.cat.categories)
    if levels > MOST_CATEGORIES or levels > max(len(series) * 0.9, 10):
        raise _too_many(series, levels, argument)
    return series


def _too_many(series: pd.Series, levels: int, argument: str) -> InputError:
    return InputError(
        f"{argument}: the column {series.name!r} has {levels:,} different labels in {len(series):,} rows. "
        "If it is an id, leave it out. If it holds dates, convert it. "
        f"Otherwise merge its labels into at most {MOST_CATEGORIES:,}."
    )


def _counts(series: pd.Series) -> tuple[pd.Series, pd.Series]:
    """How often each text occurs that is a number, and each that is not."""
    counts = series.dropna().astype(str).value_counts()
    is_number = pd.to_numeric(counts.index.to_series(), errors="coerce").notna()
    return counts[is_number], counts[~is_number]


def _meant_as_numbers(series: pd.Series) -> bool:
    """Whether text is mostly many different numbers. A few codes such as '1', '2', '3+' are a category."""
    if series.dtype == "category":
        # pandas' own reader of Stata files makes such a mixture of a number with a labelled code.
        is_mixed = series.cat.categories.inferred_type in ("mixed", "mixed-integer") and not codes_of(series)
        return is_mixed and len(_counts(series)[0]) > FEW_VALUES
    if pd.api.types.infer_dtype(series) in ("boolean", "integer", "decimal", "mixed-integer-float"):
        return True
    numbers, strays = _counts(series)
    rows = numbers.sum() + strays.sum()
    formatted = strays[strays.index.str.fullmatch(_FORMATTED)]
    formatted = formatted[~formatted.index.str.fullmatch(_DATE)]
    if len(numbers) + len(formatted) > FEW_VALUES and numbers.sum() + formatted.sum() > rows / 2:
        return True
    return bool(0 < strays.sum() <= max(1, rows // 200) < numbers.sum())


def _category_warnings(series: pd.Series) -> list[Notice]:
    """Warnings about text that becomes a category, but may be meant as numbers or dates."""
    numbers, strays = _counts(series)
    if len(numbers) > 2 and 0 < strays.sum() < numbers.sum() and not strays.index.str.contains(r"\d").any():
        reason = f"it has {listed(strays.index, 4)} among its numbers. If those are gaps, make them missing"
    elif 2 * strays[strays.index.str.fullmatch(_DATE)].sum() > numbers.sum() + strays.sum():
        reason = "its dates are text. To use them as a number of days, convert it with pd.to_datetime"
    else:
        return []
    subject = f"The covariate {series.name!r} is used as a category"
    return [Notice("text_as_category", f"{subject}, as {reason}. If it is a category, say so with astype('category').")]
