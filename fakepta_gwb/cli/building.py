"""Turn a run's settings into pulsars, noise values, signals and simulation options."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import _checks
from ..arrays.making import BUILT_IN, PulsarRow, every_row_states, make_array
from ..errors import InputError, MissingFileError, warn
from ..io.choosing import Choice
from ..io.inputs.noise_files import read_noise
from ..io.inputs.pulsar_table import read_pulsar_table
from ..io.loading import PULSAR_FILE_SUFFIXES, chosen_pulsars, is_release, load_array
from ..io.paths import user_path
from ..noise.conventions import Conventions
from ..pulsars.copying import copy_array
from ..pulsars.pulsar import Pulsar
from ..sampling.seeds import Seed
from ..signals import Background, Population, Signal
from ..signals.simulation_options import SimulationOptions
from ..simulation.preparation import SimulationInputs
from . import reshaping
from .settings import Settings, is_built_in
from .signal_settings import build_signals
from .value_readers import whole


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
    psrs, is_from_files = _array(settings, seed, default_subbands=4 if noisy else 1)

    noisedict = None
    noise_path = settings.get("noise")
    if noise_path is not None:
        noisedict = read_noise(noise_path, conventions=settings.get("conventions", "auto"))

    signals = build_signals(settings)
    has_noise_values = noise_path is not None or (noisy and is_from_files)
    options = _simulation_options(settings, signals, noisy, has_noise_values)
    conventions = settings.get("conventions", "auto") if options.uses_dictionary else "auto"

    run = Run(psrs, noisedict, signals, options, conventions)
    if reshaping.is_wanted(settings, is_forecast):
        return _reshaped(run, settings, seed, is_forecast)
    return run


def _simulation_options(
    settings: Settings, signals: list[Signal], noisy: bool, has_noise_values: bool
) -> SimulationOptions:
    if has_noise_values:
        default_white = "noisedict"
    elif noisy:
        default_white = "paper"
    else:
        default_white = "none"
    default_red = "periodic" if noisy or has_noise_values else "none"

    options = SimulationOptions(
        white=settings.get("white", default_white),
        red=settings.get("red", default_red),
        post_fit=settings.get("post_fit", False),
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


def _reshaped(run: Run, settings: Settings, seed: int, is_forecast: bool) -> Run:
    """The run with its array averaged, extended or sliced. Its pulsars hold the noise values."""
    if run.noisedict is not None:
        run = replace(run, psrs=copy_array(run.psrs, run.noisedict), noisedict=None)
    # The paper's ranges are for single TOAs, so the values are drawn before any averaging.
    if "average" in settings and run.options.white == "paper":
        run = run.with_paper_noise(seed)
    return replace(run, psrs=reshaping.reshaped(run.psrs, settings, run.conventions, is_forecast))


def _array(settings: Settings, seed: int, default_subbands: int) -> tuple[list[Pulsar], bool]:
    """The pulsars, and whether they were loaded from files and not made here."""
    array = settings.get("array", "ng15")
    path = user_path(array)
    if is_built_in("array", array):
        if path.exists():
            warn(f"--array {array} is taken as a name or number. For the path, write ./{array}.")
        rows: str | int | list[PulsarRow] = whole("array", array) if array.isdecimal() else array
    else:
        _check_array_path(array, path)
        if path.is_dir() or path.suffix.lower() in (".par", *PULSAR_FILE_SUFFIXES):
            return _loaded_array(path, settings), True
        rows = read_pulsar_table(path)

    psrs = _synthetic_array(rows, settings, seed, default_subbands)
    return chosen_pulsars(psrs, Choice.of(settings.get("pulsars"), None), array), False


def _loaded_array(path: Path, settings: Settings) -> list[Pulsar]:
    keywords = {"pulsars": settings.get("pulsars"), "match": settings.get("match")}
    if is_release(path, settings.choice):
        keywords["clock_dir"] = settings.get("clock_dir")
        keywords["conventions"] = settings.get("conventions", "auto")
    return load_array(path, progress=True, **keywords)


def _check_array_path(array: str, path: Path) -> None:
    if not path.exists():
        raise MissingFileError(
            f"The array {array!r} is no file or folder, no number and none of "
            f"{', '.join(BUILT_IN)}.{_checks.suggestion(path.name, BUILT_IN)}"
        )
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(
            f"{array} is a pickle, which runs code when read. If you trust it, convert it in "
            "Python: save_array(load_array(file), folder)."
        )


def _synthetic_array(
    array: str | int | list[PulsarRow], settings: Settings, seed: int, default_subbands: int
) -> list[Pulsar]:
    def unless_in_table(name: str, default: float | None) -> float | None:
        """A setting that every row of a table overrides stays unread, so giving it is refused."""
        if isinstance(array, list) and every_row_states(array, name):
            return None
        return settings.get(name, default)

    return make_array(
        array,
        isotropic=isinstance(array, int) and settings.get("isotropic", False),
        Tobs=unless_in_table("span", None),
        cadence=unless_in_table("cadence", 14.0),
        gaps=settings.get("gaps", 0.0),
        jitter=settings.get("jitter", 0.0),
        toaerr=unless_in_table("toaerr", 1e-7),
        subbands=settings.get("subbands", default_subbands),
        rng=seed,
    )
