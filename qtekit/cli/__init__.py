"""The command line: `qtekit estimate`, `qtekit show` and `qtekit plugins`."""

from qtekit.cli.commands import main

__all__ = ["main"]
