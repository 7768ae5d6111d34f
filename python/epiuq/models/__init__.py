"""Models, and the laws of functions of inputs."""

from ._epidemic import SI, SIS
from ._growth import Bertalanffy, Linear
from ._sobol import SobolIndices
from ._stochastic import StochasticSIS
from ._transform import transform

__all__ = ["SI", "SIS", "Bertalanffy", "Linear", "SobolIndices", "StochasticSIS", "transform"]
