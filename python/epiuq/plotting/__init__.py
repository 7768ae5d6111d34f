"""Pictures of laws, models and fits. Matplotlib loads on first use."""

from ._compartments import plot_compartments

__all__ = ["plot_compartments"]
