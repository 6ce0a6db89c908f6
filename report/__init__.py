"""Plots of a result. Each takes a Matplotlib `ax`, or makes one, and returns it.

They need the `report` extra.
"""

from .plots import (
    plot_budget,
    plot_coverage,
    plot_differences,
    plot_distribution,
    plot_fit,
    plot_gradients,
    plot_region,
    plot_shares,
    plot_sweep,
)

__all__ = [
    "plot_budget",
    "plot_coverage",
    "plot_differences",
    "plot_distribution",
    "plot_fit",
    "plot_gradients",
    "plot_region",
    "plot_shares",
    "plot_sweep",
]
