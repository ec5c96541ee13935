# `lazy_loader` reads the public names from here, as type checkers do.
from . import datasets as datasets
from . import extend as extend
from . import simulation as simulation
from . import testing as testing
from .analyses.conditional.index_fit import single_index as single_index
from .analyses.conditional.model_fit import conditional as conditional
from .analyses.match_pairs import match_pairs as match_pairs
from .analyses.pooling.call import pool as pool
from .analyses.power.call import power as power
from .api.building import inference as inference
from .api.building import outcome_model as outcome_model
from .api.building import propensity as propensity
from .api.estimate import estimate as estimate
from .api.reading import read as read
from .base.errors import InputError as InputError
from .base.errors import PluginError as PluginError
from .base.errors import QtekitError as QtekitError
from .base.errors import QtekitWarning as QtekitWarning
from .comparison import compare as compare
from .data.encoding.polynomials import polynomial as polynomial
from .estimands.complier.call import complier as complier
from .estimands.decomposition.call import decompose as decompose
from .estimands.did.call import did as did
from .estimands.discontinuity.call import discontinuity as discontinuity
from .estimands.dose.call import dose_response as dose_response
from .estimands.longitudinal.call import longitudinal as longitudinal
from .estimands.mediation.call import mediation as mediation
from .estimands.qte.call import qte as qte
from .estimands.rif.call import rif as rif
from .estimands.survivor.call import survivor as survivor
from .fitting.settings import known as known
from .registry import plugins as plugins
from .result import Result as Result
from .result import load as load

__version__: str
