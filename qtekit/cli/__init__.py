"""The command line: `qtekit estimate`, `qtekit show` and `qtekit plugins`."""

from __future__ import annotations

import errno
import sys
from collections.abc import Sequence

from qtekit.cli import commands

__all__ = ["main"]

_OUT_OF_MEMORY = (
    "qtekit: error: out of memory. Allow the command more memory, or use fewer rows, covariates, groups or jobs."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        return commands.main(arguments)
    except MemoryError:
        pass  # the message waits until the arrays that the traceback holds are freed
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
    print(_OUT_OF_MEMORY, file=sys.stderr)
    return 3
