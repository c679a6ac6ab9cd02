"""`run_ensemble`: check the settings, make or reopen the store, and fill in its chunks."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, limits
from ..errors import InputError, quietly
from ..io.atomic import recover
from ..io.paths import PathLike, user_path
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..sampling.observations import pulsar_list
from ..sampling.seeds import Seed
from ..signals.simulation_options import SimulationOptions
from ..simulation.model_terms import Signals, signal_list
from ..simulation.prepared_simulation import PreparedSimulation
from . import (
    contents,
    filling,
    identity,
    noise_switches,
    resuming,
    same_inputs,
    varying,
)
from .chunks import draw_chunk
from .contents import StoredSignals
from .drawing import BLOCK_BYTES, ChunkDrawer
from .empty_store import StoreLayout
from .identity import Settings
from .optimal_statistic import report_code
from .outputs import OUTPUTS, Optimal, Output
from .parameter_sampler import VARIED, ParameterSampler
from .reading import Ensemble
from .resumed_simulation import RunInputs, prepared_for
from .store import Store, fingerprint, is_store
from .stored_options import as_recipe, options_in

# Round numbers, so that the ranges of a job array can end on the boundaries of chunks.
_ROUND_SIZES = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000)


def run_ensemble(
    psrs: Iterable[PulsarLike],
    background: Signals,
    path: PathLike,
    count: int,
    *,
    seed: int | None = None,
    output: str = "residuals",
    log10_A: object = None,
    gamma: object = None,
    vary: Mapping[str, object] | None = None,
    white: str | None = None,
    red: str | None = None,
    post_fit: bool = False,
    keep_residuals: bool = False,
    noisedict: Mapping[str, Any] | None = None,
    conventions: Conventions = "auto",
    method: str = "exact",
    components: int | None = None,
    Tspan: float | None = None,
    pinned: bool = False,
    bins: int | None = None,
    measured: bool = False,
    angular_bins: int = 15,
    chunk_size: int | None = None,
    realisations: range | None = None,
    client: Any = None,
    progress: bool = False,
    notes: Mapping[str, str] | None = None,
) -> Ensemble:
    """Draw `count` realisations into the Zarr store at `path`, in bounded memory.

    Called again with the same settings, it draws only the chunks that are missing, and a
    larger `count` extends it. Other settings are refused. Realisation i depends on the settings,
    the seed and i alone.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. Their residuals are used
            only with `keep_residuals`.
        background: A `Background`, another signal, or a list of signals. A store holds no code.
            Of a background's function or sky it keeps the values, and of any other function or
            class of yours the delays.
        path: The folder of the store.
        count: The number of realisations in the whole ensemble.
        seed: An integer. None takes an existing store's, or else one from NumPy's global state.
        output: What to keep of each realisation. "residuals" and Fourier "coefficients" are in
            seconds. "statistics" keeps only the mean and scatter of the paper's statistics.
            "optimal" keeps the optimal statistic, whose template is the first background, or a
            population's mean spectrum.
        log10_A: A prior, or `count` values, for log10 of the first background's strain amplitude
            at 1/yr. None keeps the background's own.
        gamma: The same for its spectral index.
        vary: A prior, or `count` values, for any names in `Simulation.parameters`. A prior is
            `Uniform`, `Normal`, a frozen SciPy distribution or a column of a `Chain`. A `*` in a
            name matches many parameters, which are then drawn independently.
        noisedict: Noise values under enterprise's names, to use in the place of the pulsars' own.
        method: How backgrounds are drawn. "exact" includes the leakage of a finite window.
            "periodic" uses the frequencies k/T, as fakepta does. "diagonal" and "full" draw Fourier
            coefficients with their finite-window variances, or their whole covariance; these two
            suit studies of Fourier bins, and bias an analysis of the time series.
        components: The number of Fourier bins of each background. Unless a background has its own
            `f_max`, this also sets the top of its band.
        Tspan: The length T of the observing window, in seconds. By default it is the array's span.
        pinned: Whether each background's delay starts at zero, as in the paper's kernel.
        white: Where the white noise comes from. "noisedict" takes each backend's EFAC, EQUAD and
            ECORR from the noise values. "paper" first draws those values from the paper's ranges.
            "none" leaves white noise out. The default is "none", unless you give a `noisedict` or
            the output is "optimal". A warning says if that leaves out the pulsars' own values.
        red: How the other terms of the noise dictionary, such as red and DM noise, are drawn:
            "periodic" or "exact". "none" leaves them out. The default is "periodic" where `white`
            defaults to "noisedict", and otherwise "none".
        post_fit: Whether to subtract a weighted fit of the timing model at the end.
        keep_residuals: Whether to add the signals to the pulsars' own residuals, as an injection
            study of real data does. No noise is then drawn from the noise values, whatever `white`
            and `red` say. The values stay, and describe the noise that the data already hold.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.
        bins: The number of Fourier bins to keep. The default is all of them for "coefficients", 30
            for "optimal", and otherwise 14.
        measured: Whether to measure the coefficients from the residuals, as `FourierEstimator`
            does. With noise or a fit they always are. Otherwise they are those of the whole window,
            which is quicker but differs for pulsars that do not span it. The optimal statistic too
            needs no time series, unless this is set, a signal is not Gaussian, or noise varies.
        angular_bins: The number of bins of separation between pulsars, for "statistics".
        chunk_size: The number of realisations in each piece of work, and in each file of the
            store. By default it is chosen to keep memory bounded.
        realisations: Draw only the chunks that this range touches, as one job of a job array does.
        client: A Dask client, or a scheduler's address. The workers must see `path`. None draws in
            this process.
        progress: Whether to show a progress bar, if standard error is a terminal.
        notes: Texts to keep in the folder of a new or extended store, by file name.

    Returns:
        The `Ensemble` at `path`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from fakepta_gwb.ensemble import Uniform, run_ensemble
        >>> array = fg.make_array(3, ntoas=50, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> prior = Uniform(3, 5)
        >>> ensemble = run_ensemble(array, background, "example.zarr", 20, seed=1, gamma=prior)
        >>> ensemble.residuals()[0].shape
        (20, 50)
    """
    count = _checks.count("count", count)
    limits.check("count", count, limits.MAX_REALISATIONS)
    wanted = _checked_range(realisations, count)
    notes = _checked_notes(notes)
    target = user_path(path)
    recover(target)
    existing = Store(target) if is_store(target) else None
    earlier_settings = existing.settings if existing else {}
    seed = _checked_seed(seed, earlier_settings, is_one_job=realisations is not None)

    has_noise = noisedict is not None or output == Optimal.name
    unstated = [name for name, value in (("white", white), ("red", red)) if not value]
    pinned = _checks.switch("pinned", pinned)
    post_fit = _checks.switch("post_fit", post_fit)
    measured = _checks.switch("measured", measured)
    progress = _checks.switch("progress", progress)
    keep_residuals = _checks.switch("keep_residuals", keep_residuals)
    white, red = _noise_choices(white, red, has_noise)
    release = options_in(earlier_settings).old_release if existing else None
    options = SimulationOptions(
        method,
        components,
        Tspan,
        pinned,
        white,
        red,
        post_fit,
        release,
        keep_residuals=keep_residuals,
    )

    signals = signal_list(background)
    inputs = RunInputs(pulsar_list(psrs), signals, noisedict, options, conventions, Seed(seed))
    simulation = prepared_for(inputs, existing)
    if not (has_noise or keep_residuals):
        noise_switches.report_defaults(simulation, unstated)
    if not simulation.terms:
        raise InputError("An ensemble needs a background, another signal or some noise.")

    output_class = OUTPUTS[_checks.choice("output", output, OUTPUTS)]
    chosen_output = output_class(simulation, bins, measured, angular_bins)
    first_background = contents.first_background(signals)
    shorthands = {"log10_A": log10_A, "gamma": gamma}
    sources = varying.sources_of(simulation, first_background, shorthands, vary, count, Seed(seed))
    chosen_output.allow_for(sources.extremes)
    template_bins = chosen_output.bins if output == Optimal.name else 0
    stored_signals = contents.contents_of(simulation, signals, sources.extremes, template_bins)
    if output == Optimal.name:
        report_code(simulation, stored_signals.settings.get("signals", ()))
    varying.check_extremes(simulation, sources)

    settings = _settings(count, seed, chosen_output, sources, stored_signals)
    row_bytes = _row_bytes(chosen_output, stored_signals)
    settings["chunk_size"] = _chunk_size(chunk_size, count, row_bytes, earlier_settings)
    layout = _layout(settings, chosen_output, sources, stored_signals, notes)

    def check_code(store: Store) -> None:
        parameters = ParameterSampler(store, first_background)
        same_inputs.check_code(store, stored_signals, parameters, count)

    with filling.connected(client) as cluster:
        if existing is None:
            resuming.create(target, layout, partial(_try_out, simulation=simulation))
        store = resuming.reopen(target, layout, wanted, check_code)
        chunks = store.chunks_of(wanted.start, wanted.stop)
        missing = filling.chunks_to_draw(store, chunks)
        parameters = ParameterSampler(store, first_background)
        filling.store_users_delays(store, missing, stored_signals, parameters)
        filling.fill(store, chunks, missing, cluster, progress)
    return Ensemble(target)


def _checked_range(realisations: range | None, count: int) -> range:
    wanted = range(count) if realisations is None else realisations
    is_plain_range = isinstance(wanted, range) and wanted.step == 1
    if not (is_plain_range and 0 <= wanted.start < wanted.stop <= count):
        raise InputError(
            f"realisations must be a range(start, stop) within 0 to {count}: {wanted}."
        )
    return wanted


def _checked_notes(notes: Mapping[str, str] | None) -> dict[str, str]:
    for name in notes or {}:
        if Path(name).name != name or not Path(name).suffix or name.startswith("."):
            raise InputError(f"A note needs a plain file name such as 'notes.txt', not {name!r}.")
    return dict(notes or {})


def _checked_seed(seed: int | None, earlier_settings: Settings, is_one_job: bool) -> int:
    if seed is None:
        if is_one_job and not earlier_settings:
            raise InputError("A range of realisations needs a seed, so that all ranges share it.")
        seed = earlier_settings.get("seed", int(np.random.randint(2**31)))
    return _checks.count("seed", seed, 0)


def _noise_choices(white: str | None, red: str | None, has_noise: bool) -> tuple[str, str]:
    if has_noise:
        return white or "noisedict", red or "periodic"
    return white or "none", red or "none"


def _settings(
    count: int, seed: int, output: Output, sources: varying.Sources, signals: StoredSignals
) -> Settings:
    """Everything that shapes the data, apart from the chunk size."""
    return {
        "count": count,
        "seed": seed,
        **output.settings(),
        **sources.settings,
        **signals.settings,
        "recipe": as_recipe(output.simulation.options),
        "pulsars": fingerprint(output.simulation.ideal_psrs),
    }


def _row_bytes(output: Output, signals: StoredSignals) -> int:
    """The size of a realisation in its output, or in what a user's code gave if that is more."""
    return 8 * max(output.width, sum(source.width for source in signals.code.values()))


def _chunk_size(size: int | None, count: int, row_bytes: int, earlier_settings: Settings) -> int:
    if not size and earlier_settings and not identity.chunks_may_grow(earlier_settings, count):
        size = earlier_settings["chunk_size"]
    if not size:
        most = max(1, min(_ROUND_SIZES[-1], BLOCK_BYTES // row_bytes))
        round_size = max(each for each in _ROUND_SIZES if each <= most)
        fewest = math.ceil(count / limits.MAX_CHUNKS)
        size = max(round_size, fewest, earlier_settings.get("chunk_size", 1))
    size = min(_checks.count("chunk_size", size), count)
    limits.check(f"The number of chunks of {size}", math.ceil(count / size), limits.MAX_CHUNKS)
    limits.check_memory("One chunk", 3 * size * row_bytes, "Use a smaller chunk_size.")
    return size


def _layout(
    settings: Settings,
    output: Output,
    sources: varying.Sources,
    signals: StoredSignals,
    notes: dict[str, str],
) -> StoreLayout:
    arrays = output.arrays()
    if "vary" in settings:
        arrays["parameter"] = (["parameter"], "", np.array(list(settings["vary"])))
        arrays[VARIED] = (["realisation", "parameter"], "", None)
    if identity.LISTED in sources.listed:
        listed = sources.listed[identity.LISTED]
        arrays[identity.LISTED] = (["realisation", "listed_column"], "", listed)
    for name, table in (sources.tables | signals.tables).items():
        unit = "s" if name.startswith((contents.DELAYS, contents.MOMENTS)) else ""
        arrays[name] = ([f"{name}_row", f"{name}_column"], unit, table)

    sizes = {}
    for name, source in signals.code.items():
        arrays[name] = (["realisation", f"{name}_{source.axis}"], source.unit, None)
        sizes[f"{name}_{source.axis}"] = source.width
    for name, signal in signals.scaled.items():
        arrays[name] = (["realisation", f"{name}_row"], "1", None)
        sizes[f"{name}_row"] = signal.scales_width
    return StoreLayout(settings, output.simulation.ideal_psrs, arrays, sizes, sources.listed, notes)


def _try_out(store: Store, simulation: PreparedSimulation) -> None:
    """Draw once, so that settings which cannot be drawn leave no store to block better ones."""
    drawer = ChunkDrawer(store, simulation)
    with quietly():
        draw_chunk(drawer, slice(0, 1))
