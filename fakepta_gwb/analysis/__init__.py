"""Tools to study a mock: Fourier and optimal statistics, forecasts, enterprise models and plots."""

from ..pulsars.sources import injected_binaries
from .enterprise_model import enterprise_model, injected_parameters
from .forecasting import Forecast, forecast
from .fourier import FourierEstimator, fourier_coefficients, from_exponential, to_exponential
from .optimal import OptimalResult, OptimalStatistic
from .plots.overview import plot_overview
from .plots.panels import plot_pta, plot_residuals, plot_sky
from .plots.plot_style import use_style
from .plots.population_strain import plot_population
from .plots.sensitivity_plot import plot_sensitivity
from .plots.significance import plot_correlations, plot_forecast
from .plots.statistic_panels import plot_by_angle, plot_by_bin, plot_statistics
from .plots.term_delays import plot_terms
from .polarization import computational_frame, polarization_degree
from .recovery import Recovery, recover
from .sensitivity_curves import Sensitivity, sensitivity
from .statistics import Statistic, cross_fourier, pair_products, paper_statistics, variances
from .terms import Term, TermTable, term_table

__all__ = [
    "Forecast",
    "FourierEstimator",
    "OptimalResult",
    "OptimalStatistic",
    "Recovery",
    "Sensitivity",
    "Statistic",
    "Term",
    "TermTable",
    "computational_frame",
    "cross_fourier",
    "enterprise_model",
    "forecast",
    "fourier_coefficients",
    "from_exponential",
    "injected_binaries",
    "injected_parameters",
    "pair_products",
    "paper_statistics",
    "plot_by_angle",
    "plot_by_bin",
    "plot_correlations",
    "plot_forecast",
    "plot_overview",
    "plot_population",
    "plot_pta",
    "plot_residuals",
    "plot_sensitivity",
    "plot_sky",
    "plot_statistics",
    "plot_terms",
    "polarization_degree",
    "recover",
    "sensitivity",
    "term_table",
    "to_exponential",
    "use_style",
    "variances",
]
