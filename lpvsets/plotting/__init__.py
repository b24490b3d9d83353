"""Plots that take and return matplotlib axes."""

from lpvsets.plotting.control import plot_feasible_region, plot_trajectory, plot_tube

__all__ = ["plot_feasible_region", "plot_trajectory", "plot_tube"]
