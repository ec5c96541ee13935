from quantile_forest import QuantileForest

from qtekit.testing import OutcomeChecks


class TestQuantileForest(OutcomeChecks):
    learner = QuantileForest(trees=30)
