"""Turn a run's settings into pulsars, noise values, signals and simulation options."""

from dataclasses import dataclass, replace
from typing import Any

from ..noise.conventions import Conventions
from ..pulsars.copying import copy_array
from ..pulsars.pulsar import Pulsar
from ..sampling.seeds import Seed
from ..signals import Background, Population, Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.preparation import SimulationInputs
from . import reshaping
from .array_settings import given_array
from .settings import Settings
from .signal_settings import build_signals


@dataclass(frozen=True)
class Run:
    """What a command simulates.

    Attributes:
        psrs: The pulsars.
        noisedict: Noise values to use in the place of the pulsars' own, or None.
        signals: The background and any other signals.
        options: How the signals and the noise are drawn.
        conventions: How the noise values are read.
    """

    psrs: list[Pulsar]
    noisedict: dict[str, Any] | None
    signals: list[Signal]
    options: SimulationOptions
    conventions: Conventions

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that `mock_array`, `Simulation` and `run_ensemble` share."""
        noise = {"noisedict": self.noisedict, "conventions": self.conventions}
        return self.options.as_keywords() | noise

    def with_paper_noise(self, seed: int) -> "Run":
        """The same run, with the values that white="paper" draws stored in its pulsars."""
        inputs = SimulationInputs(
            self.psrs, None, self.noisedict, self.options, self.conventions, share=True
        )
        psrs = inputs.ideal_psrs(Seed(seed))
        options = replace(self.options, white="noisedict")
        return replace(self, psrs=psrs, noisedict=None, options=options)


def build_run(settings: Settings, seed: int, *, noisy: bool, is_forecast: bool = False) -> Run:
    """Read the inputs that the settings name, and make the pulsars and signals that they describe.

    Args:
        settings: The command's settings.
        seed: The seed of the array's positions and epochs, and of any noise values that are drawn.
        noisy: Whether there is noise by default. If not, a noise dictionary switches it on.
        is_forecast: Whether the command extends the array and drops short pulsars by itself.
    """
    array = given_array(settings, seed, default_subbands=4 if noisy else 1)
    signals = build_signals(settings)
    has_noise_values = array.has_noise_values or (noisy and array.is_from_files)
    options = _simulation_options(settings, signals, noisy, has_noise_values)

    # A merge has already read the values in their conventions.
    needs_conventions = options.uses_dictionary and settings.array_count == 1
    conventions = settings.get("conventions", "auto") if needs_conventions else "auto"

    run = Run(array.psrs, array.noisedict, signals, options, conventions)
    if reshaping.is_wanted(settings, is_forecast):
        return _reshaped(run, settings, seed, is_forecast)
    return run


def _simulation_options(
    settings: Settings, signals: list[Signal], noisy: bool, has_noise_values: bool
) -> SimulationOptions:
    post_fit = settings.get("post_fit", False)
    # `get` is asked with no default, so that other runs do not record this setting.
    if settings.get("keep_residuals"):  # `white` and `red` stay unread, so giving one is refused
        options = SimulationOptions(post_fit=post_fit, keep_residuals=True)
    else:
        white, red = _default_noise(noisy, has_noise_values)
        options = SimulationOptions(
            white=settings.get("white", white), red=settings.get("red", red), post_fit=post_fit
        )
    # With no background the settings below stay unread, so that giving one is refused.
    if not any(isinstance(signal, Background | Population) for signal in signals):
        return options
    return replace(
        options,
        method=settings.get("method", "exact"),
        pinned=settings.get("pinned", False),
        components=settings.get("components"),
    )


def _default_noise(noisy: bool, has_noise_values: bool) -> tuple[str, str]:
    """The defaults of `white` and `red`."""
    if has_noise_values:
        return "noisedict", "periodic"
    return ("paper", "periodic") if noisy else ("none", "none")


def _reshaped(run: Run, settings: Settings, seed: int, is_forecast: bool) -> Run:
    """The run with its array averaged, extended or sliced. Its pulsars hold the noise values."""
    if run.noisedict is not None:
        run = replace(run, psrs=copy_array(run.psrs, run.noisedict), noisedict=None)
    # The paper's ranges are for single TOAs, so the values are drawn before any averaging.
    if "average" in settings and run.options.white == "paper":
        run = run.with_paper_noise(seed)
    return replace(run, psrs=reshaping.reshaped(run.psrs, settings, run.conventions, is_forecast))
