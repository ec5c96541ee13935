"""Designs with known truths, and a Monte Carlo runner to judge an estimator on them."""

from qtekit.simulation.catalogue import design, names
from qtekit.simulation.designs import ConditionalDesign, Design
from qtekit.simulation.runner import Study, monte_carlo

__all__ = ["ConditionalDesign", "Design", "Study", "design", "monte_carlo", "names"]
