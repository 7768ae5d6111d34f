"""Uncertain inputs: SciPy distributions, truncations and dependent blocks."""

from ._dependence import copula, joint
from ._scipy import truncate

__all__ = ["copula", "joint", "truncate"]
