"""What a report says about a method."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Citation:
    """A sentence for the methods paragraph of a report, and the full references of the works that it names.

    A learner or a scheme has one as its attribute `citation`. An estimand lists its own in its `Description`.
    """

    sentence: str
    works: tuple[str, ...] = ()
