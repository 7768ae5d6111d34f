"""The whole probability law of an epidemic whose inputs are uncertain.

>>> import epiuq as eq
>>> from scipy import stats
>>> model = eq.SIS(I0=stats.beta(10, 90), beta=stats.gamma(25, scale=0.02), gamma=0.2)
>>> round(float(model.law("I", t=30).mean()), 4)
0.5801
"""

from . import _compat, datasets, noise
from ._accuracy import AccuracyWarning, ModelWarning
from ._errors import SimulationError
from ._sweep import FailedScenario, sweep
from ._threads import get_num_threads, set_num_threads
from .fitting import Fit, FitWarning, Free, Validation, fit
from .flows._schedules import schedule
from .inputs import copula, from_draws, from_interval, joint, truncate
from .io import DataWarning, load, read_series, save
from .law import Atom, Law, SobolIndices, TimeLaw
from .models import (
    SEIR,
    SI,
    SIR,
    SIRS,
    SIS,
    Bertalanffy,
    Chaos,
    Compartmental,
    DiscreteSEIR,
    DiscreteSIR,
    DiscreteSIRS,
    DiscreteSIS,
    Linear,
    Peak,
    StochasticSIS,
    transform,
)
from .observations._series import TimeSeries
from .plotting import plot_compartments, plot_groups

__version__ = "0.2.1"

_compat.add_released_names()

__all__ = [
    "SEIR",
    "SI",
    "SIR",
    "SIRS",
    "SIS",
    "AccuracyWarning",
    "Atom",
    "Bertalanffy",
    "Chaos",
    "Compartmental",
    "DataWarning",
    "DiscreteSEIR",
    "DiscreteSIR",
    "DiscreteSIRS",
    "DiscreteSIS",
    "FailedScenario",
    "Fit",
    "FitWarning",
    "Free",
    "Law",
    "Linear",
    "ModelWarning",
    "Peak",
    "SimulationError",
    "SobolIndices",
    "StochasticSIS",
    "TimeLaw",
    "TimeSeries",
    "Validation",
    "copula",
    "datasets",
    "fit",
    "from_draws",
    "from_interval",
    "get_num_threads",
    "joint",
    "load",
    "noise",
    "plot_compartments",
    "plot_groups",
    "read_series",
    "save",
    "schedule",
    "set_num_threads",
    "sweep",
    "transform",
    "truncate",
]
