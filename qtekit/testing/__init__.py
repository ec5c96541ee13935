"""Conformance checks for a learner or an estimand. Inherit from one of the classes in a test file, and run pytest:

class TestMyModel(OutcomeChecks):
    learner = MyModel()
"""

from qtekit.testing.estimands import EstimandChecks
from qtekit.testing.learners import OutcomeChecks, PropensityChecks

__all__ = ["EstimandChecks", "OutcomeChecks", "PropensityChecks"]
