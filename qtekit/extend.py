"""Everything that a plugin may import from qtekit. The first-party plugins use nothing else."""

from qtekit.checks import Array, check_between, check_choice, check_flag, check_integer
from qtekit.data.design import Design
from qtekit.data.resampling import exponential_weights, resample
from qtekit.equations.distributions import Distributions, LocationScale, PointMasses
from qtekit.equations.draws import Draws, Replicates, concatenate
from qtekit.equations.grids import CdfGrid, QuantileGrid
from qtekit.equations.solution import Solution
from qtekit.errors import InputError
from qtekit.fitting.convergence import effective_draws
from qtekit.fitting.plan import Plan
from qtekit.fitting.problem import Problem
from qtekit.protocols import BayesianModel, Context, Learner, Model, Scheme

__all__ = [
    "Array",
    "BayesianModel",
    "CdfGrid",
    "Context",
    "Design",
    "Distributions",
    "Draws",
    "InputError",
    "Learner",
    "LocationScale",
    "Model",
    "Plan",
    "PointMasses",
    "Problem",
    "QuantileGrid",
    "Replicates",
    "Scheme",
    "Solution",
    "check_between",
    "check_choice",
    "check_flag",
    "check_integer",
    "concatenate",
    "effective_draws",
    "exponential_weights",
    "resample",
]
