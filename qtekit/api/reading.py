"""Reads a data file into a frame, with the options that settle an ambiguous one."""

import os
from collections.abc import Sequence

import pandas as pd

from qtekit.base.notices import announce
from qtekit.data.files.options import File
from qtekit.data.frames import Table
from qtekit.data.value_labels import value_label_warnings


def read(
    path: str | os.PathLike[str],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing_values: Sequence[str] | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a text, Parquet, Excel, Stata, SPSS or SAS file as every call does. What is not given is found out.

    Args:
        path: The file, which may be packed by zip, gzip, bzip2 or xz. Or a folder or pattern of Parquet parts.
        separator: The character between the cells.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of the text, such as "cp1251".
        header_row: The row of the column names, from 1.
        sheet: The name of a workbook's sheet, or its number from 1.
        missing_values: The cells that stand for a gap, in place of the usual spellings. An empty cell always does.
            In Stata and SPSS files they may be codes or value labels.
        date_format: The layout of dates, such as "%d/%m/%Y".

    Returns:
        A pandas frame.

    Examples:
        >>> wages = pd.DataFrame({"wage": [1.5, 2.25], "trained": [0, 1]})
        >>> wages.to_csv("wages.csv", sep=";", decimal=",", index=False)
        >>> qk.read("wages.csv")["wage"].tolist()
        [1.5, 2.25]
    """
    table = Table(File(path, separator, decimal, encoding, header_row, sheet, missing_values, date_format))
    frame = table.to_pandas()
    announce([*table.notes, *value_label_warnings(frame)])
    return frame
