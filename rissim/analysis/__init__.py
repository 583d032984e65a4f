"""Time series, statistics and plots. Each takes a result, or the folder it was saved in."""

from rissim.analysis.cells import per_cell, plot_cells
from rissim.analysis.exporting import export
from rissim.analysis.intervals import efficiency_interval, study_intervals
from rissim.analysis.plots import (
    plot_efficiency,
    plot_link,
    plot_overview,
    plot_power,
    plot_queues,
    plot_rate_distribution,
    plot_rates,
    plot_station,
    plot_surfaces,
    plot_throughput_distribution,
)
from rissim.analysis.reporting import report
from rissim.analysis.series import cumulative_efficiency, cut_warmup, energy_by_component, windowed
from rissim.analysis.site import plot_site
from rissim.analysis.study_plots import plot_study, plot_study_series
from rissim.analysis.surfaces import per_surface, spells
from rissim.analysis.users import delay_quantiles, fairness, per_user, rate_quantiles
from rissim.results.confidence import Interval, mean_interval, ratio_interval

__all__ = [
    "Interval",
    "cumulative_efficiency",
    "cut_warmup",
    "delay_quantiles",
    "efficiency_interval",
    "energy_by_component",
    "export",
    "fairness",
    "mean_interval",
    "per_cell",
    "per_surface",
    "per_user",
    "plot_cells",
    "plot_efficiency",
    "plot_link",
    "plot_overview",
    "plot_power",
    "plot_queues",
    "plot_rate_distribution",
    "plot_rates",
    "plot_site",
    "plot_station",
    "plot_study",
    "plot_study_series",
    "plot_surfaces",
    "plot_throughput_distribution",
    "rate_quantiles",
    "ratio_interval",
    "report",
    "spells",
    "study_intervals",
    "windowed",
]
