"""Everything that a plugin or an estimand may import from qtekit. The first-party plugins use nothing else."""

from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer
from qtekit.base.errors import InputError
from qtekit.data.columns import Binary, Covariates, Numeric
from qtekit.data.design.record import Design
from qtekit.data.design.resampling import exponential_weights, resample
from qtekit.data.sample import Sample
from qtekit.equations.distributions import Distributions, LocationScale, PointMasses
from qtekit.equations.draws import Draws, Replicates, concatenate
from qtekit.equations.grids import CdfGrid, QuantileGrid, threshold_grid
from qtekit.equations.moment import Moment
from qtekit.equations.solution import Solution
from qtekit.estimands.protocol import Estimand
from qtekit.estimands.requests import Description, Distribution, Fitted, Nested, Probability
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem
from qtekit.learners.choosing import as_classifier
from qtekit.learners.convergence import effective_draws
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.protocol import BayesianModel, Context, Learner, Model
from qtekit.learners.scikit import estimator_capabilities, fit_estimator
from qtekit.uncertainty.schemes import Scheme

__all__ = [
    "Array",
    "BayesianModel",
    "Binary",
    "CdfGrid",
    "Context",
    "Covariates",
    "Description",
    "Design",
    "Distribution",
    "Distributions",
    "Draws",
    "Estimand",
    "Fitted",
    "InputError",
    "Learner",
    "LocationScale",
    "Model",
    "Moment",
    "Nested",
    "Numeric",
    "Plan",
    "PointMasses",
    "Probability",
    "Problem",
    "QuantileGrid",
    "Replicates",
    "Sample",
    "Scheme",
    "Solution",
    "as_classifier",
    "check_between",
    "check_choice",
    "check_flag",
    "check_integer",
    "concatenate",
    "effective_draws",
    "estimator_capabilities",
    "exponential_weights",
    "fit_estimator",
    "fit_or_average",
    "resample",
    "threshold_grid",
]
