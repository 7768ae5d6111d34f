"""The one kind of answer that every model gives."""

from ._engine import Atom
from ._law import Law, TimeLaw
from ._sobol import SobolIndices

__all__ = ["Atom", "Law", "SobolIndices", "TimeLaw"]
