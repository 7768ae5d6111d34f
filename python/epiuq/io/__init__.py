"""Reading observations from tables, and saving models and fits."""

from ._read_series import DataWarning, read_series
from ._saved import load, save

__all__ = ["DataWarning", "load", "read_series", "save"]
