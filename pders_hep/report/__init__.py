"""Plots and the HTML page, drawn from results. Each plot function takes an ``ax`` and returns it."""

from .folder import write
from .plots import plot_feature, plot_histogram, plot_ratio, plot_roc, plot_shapes, plot_sources, plot_stack
from .study_plots import plot_scan, plot_selection
from .style import hep_style

__all__ = [
    "hep_style",
    "plot_feature",
    "plot_histogram",
    "plot_ratio",
    "plot_roc",
    "plot_scan",
    "plot_selection",
    "plot_shapes",
    "plot_sources",
    "plot_stack",
    "write",
]
