"""Everything that a plugin or an estimand may import from qtekit. The first-party plugins use nothing else."""

from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer
from qtekit.base.citation import Citation
from qtekit.base.compiling import compiled
from qtekit.base.errors import InputError
from qtekit.base.newton import logit_coefficients
from qtekit.base.notices import Notice
from qtekit.data.columns import Binary, Categorical, Column, Covariates, Event, Ids, Numeric, Period
from qtekit.data.design.record import Design
from qtekit.data.design.resampling import exponential_weights, resample
from qtekit.data.features import idle_products
from qtekit.data.sample import Sample
from qtekit.equations.composed import Composed
from qtekit.equations.computed import Computed, Statistic
from qtekit.equations.contrast import Bounds, Ratio, WeightedSum
from qtekit.equations.curve import Curve
from qtekit.equations.distributions import Distributions, LocationScale, PointMasses, Repeated
from qtekit.equations.draws import Draws, Replicates, concatenate
from qtekit.equations.estimand import Description, Estimand, ShockModel
from qtekit.equations.fitted import Fitted
from qtekit.equations.grids import CdfGrid, QuantileGrid, Steps, threshold_grid
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Distribution, Localized, Nested, Nuisance, Probability
from qtekit.equations.own_tests import OwnTests, TwoArms
from qtekit.equations.shocks import Shocks
from qtekit.equations.solution import Solution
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
    "Bounds",
    "Categorical",
    "CdfGrid",
    "Citation",
    "Column",
    "Composed",
    "Computed",
    "Context",
    "Covariates",
    "Curve",
    "Description",
    "Design",
    "Distribution",
    "Distributions",
    "Draws",
    "Estimand",
    "Event",
    "Fitted",
    "Ids",
    "InputError",
    "Learner",
    "Localized",
    "LocationScale",
    "Model",
    "Moment",
    "Nested",
    "Notice",
    "Nuisance",
    "Numeric",
    "OwnTests",
    "Period",
    "Plan",
    "PointMasses",
    "Probability",
    "Problem",
    "QuantileGrid",
    "Ratio",
    "Repeated",
    "Replicates",
    "Sample",
    "Scheme",
    "ShockModel",
    "Shocks",
    "Solution",
    "Statistic",
    "Steps",
    "TwoArms",
    "WeightedSum",
    "as_classifier",
    "check_between",
    "check_choice",
    "check_flag",
    "check_integer",
    "compiled",
    "concatenate",
    "effective_draws",
    "estimator_capabilities",
    "exponential_weights",
    "fit_estimator",
    "fit_or_average",
    "idle_products",
    "logit_coefficients",
    "resample",
    "threshold_grid",
]
