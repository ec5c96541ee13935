"""The sizes past which data is refused. Each is checked before the work that it would take."""

from qtekit.base.errors import InputError

MOST_ROWS = 20_000_000
MOST_COLUMNS = 5000
MOST_CELLS = 500_000_000
MOST_CATEGORIES = 1000
MOST_BYTES = 2_000_000_000
_FEWER_TERMS = "Merge rare categories, or use fewer terms."


class TooLarge(InputError):
    """The data does not fit in memory at once. A call that can stream it goes on from here."""


def check_rows(rows: float) -> None:
    if rows > MOST_ROWS:
        raise TooLarge(
            f"data has more than {MOST_ROWS:,} rows, which is the limit in memory. Only the effect of a plain "
            "treatment goes further, by streaming a frame or Parquet files; else use a random sample."
        )


def check_size(rows: int, columns: int, argument: str, remedy: str = _FEWER_TERMS) -> None:
    """Refuse a matrix that is too large, before it is built."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise (InputError if columns > MOST_COLUMNS else TooLarge)(
            f"{argument} expand to {columns:,} columns of {rows:,} rows, above the limit of {MOST_COLUMNS:,} columns "
            f"or {MOST_CELLS:,} cells. {remedy}"
        )


def check_bytes(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise InputError(f"data: {name!r} holds more than {MOST_BYTES / 1e9:g} GB. Convert it to Parquet.")
