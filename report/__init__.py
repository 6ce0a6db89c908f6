"""Plots of a result. Each takes a Matplotlib `ax`, or makes one, and returns it.

They need the `report` extra.
"""

from .curves import plot_exceedance, plot_fan
from .decision_plots import (
    plot_acceptability,
    plot_constraints,
    plot_cost_effectiveness,
    plot_differences,
)
from .explanation_plots import plot_allocation, plot_evppi, plot_evsi, plot_sensitivity
from .plots import (
    plot_budget,
    plot_coverage,
    plot_distribution,
    plot_fit,
    plot_gradients,
    plot_region,
    plot_shares,
    plot_sweep,
)

__all__ = [
    "plot_acceptability",
    "plot_allocation",
    "plot_budget",
    "plot_constraints",
    "plot_cost_effectiveness",
    "plot_coverage",
    "plot_differences",
    "plot_distribution",
    "plot_evppi",
    "plot_evsi",
    "plot_exceedance",
    "plot_fan",
    "plot_fit",
    "plot_gradients",
    "plot_region",
    "plot_sensitivity",
    "plot_shares",
    "plot_sweep",
]
