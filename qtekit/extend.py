"""Everything that a plugin or a question may import from qtekit. The built-in ones use nothing else."""

from qtekit.api.options import CommonOptions, LearnerOptions, MomentOptions, SharedOptions, Terms
from qtekit.api.pipeline import Pipeline
from qtekit.api.recording import question
from qtekit.base.checks import Array, check_between, check_choice, check_flag, check_integer
from qtekit.base.citation import Citation
from qtekit.base.compiling import compiled
from qtekit.base.errors import InputError
from qtekit.base.newton import logit_coefficients
from qtekit.base.notices import Notice
from qtekit.data.columns import Binary, Categorical, Column, Covariates, Event, Ids, Numeric, Period
from qtekit.data.counts import quantiles_of_copies
from qtekit.data.design.record import Design
from qtekit.data.design.resampling import exponential_weights, resample
from qtekit.data.features import idle_products
from qtekit.data.sample import Sample
from qtekit.equations import methods, placebos, recentred
from qtekit.equations.composed import Composed
from qtekit.equations.computed import Computed, Statistic
from qtekit.equations.contrast import Bounds, Effect, Ratio, WeightedSum
from qtekit.equations.curve import Curve, curve_of_masses
from qtekit.equations.description import Description, Plot
from qtekit.equations.distributions import Distributions, LocationScale, PointMasses, Repeated
from qtekit.equations.draws import Draws, Replicates, concatenate
from qtekit.equations.estimand import Declarations, Estimand
from qtekit.equations.fitted import Fitted
from qtekit.equations.grids import CdfGrid, QuantileGrid, Steps, threshold_grid
from qtekit.equations.moment import Moment
from qtekit.equations.nuisances import Distribution, Localized, Nested, Nuisance, Probability
from qtekit.equations.own_tests import OwnTests, TwoArms
from qtekit.equations.question import Question
from qtekit.equations.shocks import ShockModel, Shocks
from qtekit.equations.solution import Solution
from qtekit.fitting.defaults import Recipe
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem
from qtekit.learners.choosing import as_classifier
from qtekit.learners.convergence import effective_draws
from qtekit.learners.marginal import fit_or_average
from qtekit.learners.protocol import BayesianModel, Context, Learner, Model
from qtekit.learners.scikit import estimator_capabilities, fit_estimator
from qtekit.output.plots.canvas import Canvas
from qtekit.result import Result
from qtekit.uncertainty.schemes import Scheme

__all__ = [
    "Array",
    "BayesianModel",
    "Binary",
    "Bounds",
    "Canvas",
    "Categorical",
    "CdfGrid",
    "Citation",
    "Column",
    "CommonOptions",
    "Composed",
    "Computed",
    "Context",
    "Covariates",
    "Curve",
    "Declarations",
    "Description",
    "Design",
    "Distribution",
    "Distributions",
    "Draws",
    "Effect",
    "Estimand",
    "Event",
    "Fitted",
    "Ids",
    "InputError",
    "Learner",
    "LearnerOptions",
    "Localized",
    "LocationScale",
    "Model",
    "Moment",
    "MomentOptions",
    "Nested",
    "Notice",
    "Nuisance",
    "Numeric",
    "OwnTests",
    "Period",
    "Pipeline",
    "Plan",
    "Plot",
    "PointMasses",
    "Probability",
    "Problem",
    "QuantileGrid",
    "Question",
    "Ratio",
    "Recipe",
    "Repeated",
    "Replicates",
    "Result",
    "Sample",
    "Scheme",
    "SharedOptions",
    "ShockModel",
    "Shocks",
    "Solution",
    "Statistic",
    "Steps",
    "Terms",
    "TwoArms",
    "WeightedSum",
    "as_classifier",
    "check_between",
    "check_choice",
    "check_flag",
    "check_integer",
    "compiled",
    "concatenate",
    "curve_of_masses",
    "effective_draws",
    "estimator_capabilities",
    "exponential_weights",
    "fit_estimator",
    "fit_or_average",
    "idle_products",
    "logit_coefficients",
    "methods",
    "placebos",
    "quantiles_of_copies",
    "question",
    "recentred",
    "resample",
    "threshold_grid",
]
