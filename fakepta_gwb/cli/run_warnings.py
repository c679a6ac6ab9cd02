"""Warnings, shared by `simulate` and `ensemble`, of settings that may not do what is meant."""

from ..errors import warn
from .building import Run
from .settings import Settings


def warn_of_bias(run: Run) -> None:
    """Warn if the method draws Fourier coefficients, whose time series enterprise misreads."""
    if run.options.method in ("diagonal", "full"):
        warn(
            f"With --method {run.options.method}, enterprise will see a biased spectrum. It serves "
            "Fourier-domain studies; use exact for time series."
        )


def warn_of_short_band(settings: Settings, run: Run) -> None:
    """Warn if `--f-max` may lie above the last of the periodic method's default bins."""
    if run.options.method == "periodic" and "f_max" in settings and "components" not in settings:
        warn("--f-max can only lower the band of --method periodic. To raise it, use --components.")
