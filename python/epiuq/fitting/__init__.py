"""Estimating a model's inputs from observations."""

from ._fit import fit
from ._free import Free
from ._result import Fit, Validation
from ._trust import FitWarning

__all__ = ["Fit", "FitWarning", "Free", "Validation", "fit"]
