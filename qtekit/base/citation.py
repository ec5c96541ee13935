"""What a report says about a method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Citation:
    """A sentence for the methods paragraph of a report, and the full references of the works that it names.

    A learner or a scheme has one as its attribute `citation`. An estimand lists its own in its `Description`.

    Attributes:
        sentence: The sentence, which names each work by author and year.
        works: The full references.

    Examples:
        >>> from qtekit.extend import Citation
        >>> class MyForest:
        ...     citation = Citation("Outcomes were modelled by a forest (Breiman 2001).", ("Breiman, L. (2001). ...",))
        >>> qk.propensity("sieve").citation.sentence
        'Probabilities were modelled by a logistic series (Firpo 2007).'
    """

    sentence: str
    works: tuple[str, ...] = ()
