"""The SIS model driven by white noise."""

from ._sis import StochasticSIS

__all__ = ["StochasticSIS"]
