"""`mock_array` and `Simulation`: the two ways in which a user draws mocks."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import quietly
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars.pulsar import Pulsar
from ..sampling.sampler import empty_batch
from ..sampling.seeds import Rng, Seed, as_seed
from ..signals.simulation_options import SimulationOptions
from . import moments
from .batches import empty_dms, fill_batch
from .given_values import checked_values
from .model_terms import Signals
from .preparation import SimulationInputs
from .single_mock import draw_mock


def mock_array(
    psrs: Iterable[PulsarLike],
    background: Signals = None,
    *,
    noisedict: Mapping[str, Any] | None = None,
    method: str = "exact",
    components: int | None = None,
    Tspan: float | None = None,
    pinned: bool = False,
    white: str = "noisedict",
    red: str = "periodic",
    post_fit: bool = False,
    keep_residuals: bool = False,
    conventions: Conventions = "auto",
    parameters: Mapping[str, float] | None = None,
    rng: Rng = None,
) -> list[Pulsar]:
    """Make one mock data set: copies of the pulsars, with the same TOAs and new residuals.

    The residuals hold the given signals, and fresh noise drawn from the pulsars' noise values. To
    draw many mocks of one array, use `Simulation`, which prepares the signals only once.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        background: A `Background`, another signal, or a list of signals. None gives noise alone. A
            signal takes the place of the noise dictionary's term of the same name.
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
            "none" leaves white noise out.
        red: How the other terms of the noise dictionary, such as red and DM noise, are drawn:
            "periodic" or "exact". "none" leaves them out.
        post_fit: Whether to subtract a weighted fit of the timing model at the end.
        keep_residuals: Whether to add the signals to the pulsars' own residuals, as an injection
            study of real data does. No noise is then drawn from the noise values, whatever `white`
            and `red` say. The values stay, and describe the noise that the data already hold.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.
        parameters: Other values for some of the signals' parameters, under enterprise's names, such
            as {"gw_gamma": 3.0}.
        rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.

    Returns:
        A new `Pulsar` for each of `psrs`, with residuals in seconds. Each keeps a record of every
        signal, so that the signal can be rebuilt or removed.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> background = fg.Background(log10_A=-14.6, gamma=13 / 3)
        >>> psrs = fg.mock_array(array, background, rng=1)
        >>> list(psrs[0].signal_model)
        ['gw_common']
        >>> psrs[0].residuals.shape == array[0].toas.shape
        True
    """
    options = SimulationOptions(
        method, components, Tspan, pinned, white, red, post_fit, keep_residuals=keep_residuals
    )
    seed = as_seed(rng)
    inputs = SimulationInputs(psrs, background, noisedict, options, conventions, share=True)
    prepared = inputs.prepare(seed)
    return draw_mock(prepared, seed, checked_values(prepared, parameters, 1))


class Simulation:
    """Signals and noise prepared once for an array, from which many mocks are drawn quickly.

    Realisation i of a signal depends on the seed, the signal's name and i, and on no other signal.
    A pulsar's own noise also depends on the pulsar's name. A background is drawn for the whole
    array at once, so it changes with the order of the pulsars, and when one is added or dropped.
    The timing fit is weighted by the EFAC and EQUAD in `parameters`, whatever values a realisation
    is given.

    Args:
        psrs: Pulsars of this package, fakepta, enterprise or discovery. They are not changed.
        signals: A `Background`, another signal, or a list of signals. None gives noise alone. A
            signal takes the place of the noise dictionary's term of the same name.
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
            "none" leaves white noise out.
        red: How the other terms of the noise dictionary, such as red and DM noise, are drawn:
            "periodic" or "exact". "none" leaves them out.
        post_fit: Whether to subtract a weighted fit of the timing model at the end.
        keep_residuals: Whether to add the signals to the pulsars' own residuals, as an injection
            study of real data does. No noise is then drawn from the noise values, whatever `white`
            and `red` say. The values stay, and describe the noise that the data already hold.
        conventions: How to read the noise values. "auto" converts, with a warning, those that do
            not mean what their keys say. "as_spelled" converts none. A mapping such as
            {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states the convention of each kind.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, ntoas=50, rng=1)
        >>> simulation = fg.Simulation(array, fg.Background(log10_A=-14.6, gamma=13 / 3))
        >>> simulation.parameters["gw_log10_A"]
        -14.6
        >>> batch = simulation.residuals(100, rng=1)
        >>> batch[0].shape
        (100, 50)
    """

    def __init__(
        self,
        psrs: Iterable[PulsarLike],
        signals: Signals = None,
        *,
        noisedict: Mapping[str, Any] | None = None,
        method: str = "exact",
        components: int | None = None,
        Tspan: float | None = None,
        pinned: bool = False,
        white: str = "noisedict",
        red: str = "periodic",
        post_fit: bool = False,
        keep_residuals: bool = False,
        conventions: Conventions = "auto",
    ) -> None:
        options = SimulationOptions(
            method, components, Tspan, pinned, white, red, post_fit, keep_residuals=keep_residuals
        )
        self._inputs = SimulationInputs(psrs, signals, noisedict, options, conventions, share=False)
        self.prepared = self._inputs.prepare(Seed(0))

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_setup" not in attributes:
            vars(self).update(attributes)
            return
        # Version 0.2.0 pickled this. Its pulsars and signals are enough to prepare it again.
        old = attributes["_setup"]
        keywords = dict(vars(old.recipe))
        del keywords["first_terms_only"]
        options = SimulationOptions(**keywords)
        with quietly():
            psrs = vars(old)["_blanks"]
            self._inputs = SimulationInputs(
                psrs, old.signals, None, options, "as_spelled", share=True
            )
            self.prepared = self._inputs.prepare(Seed(0))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, under enterprise's name and in its unit.

        With white="paper" each seed draws its own white-noise values, and these are seed 0's.
        """
        return dict(self.prepared.parameters)

    def mock(
        self, rng: Rng = None, parameters: Mapping[str, float] | None = None, *, index: int = 0
    ) -> list[Pulsar]:
        """Draw one realisation as pulsars, ready to be saved or analysed.

        Args:
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
            parameters: Other values for some of the `parameters`, by name.
            index: The number of the realisation. It is that row of `residuals` for the same seed.

        Returns:
            A new `Pulsar` for each of the array's, with residuals in seconds and a record of every
            signal.

        Examples:
            >>> import fakepta_gwb as fg
            >>> array = fg.make_array(3, ntoas=50, rng=1)
            >>> simulation = fg.Simulation(array, fg.Background(log10_A=-14.6, gamma=13 / 3))
            >>> psrs = simulation.mock(rng=1, parameters={"gw_gamma": 3.0})
            >>> psrs[0].noisedict["gw_common_gamma"]
            3.0
        """
        seed = as_seed(rng)
        prepared = self._inputs.prepare(seed)
        index = _checks.count("index", index, 0)
        values = checked_values(prepared, parameters, 1)
        return draw_mock(prepared, seed.skipping(index), values)

    def residuals(
        self,
        n: int,
        rng: Rng = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        start: int = 0,
    ) -> list[Floats]:
        """Draw many realisations as plain arrays. This is much quicker than `mock` for each.

        Args:
            n: The number of realisations.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.
            parameters: Other values for some of the `parameters`, by name. Give each one value, or
                `n` values, one for each realisation.
            start: The number of the first realisation. A long batch can be drawn in parts this way.

        Returns:
            For each pulsar, its residuals in seconds, shaped (n, TOAs).
        """
        residuals, _ = self._batch(n, rng, parameters, start, with_dms=False)
        return residuals

    def dm_residuals(
        self,
        n: int,
        rng: Rng = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        start: int = 0,
    ) -> list[Floats | None]:
        """Draw the wideband DM residuals that go with `residuals` for the same arguments.

        Args:
            n: The number of realisations.
            rng: The seed. Give the same integer here and to `residuals`.
            parameters: Other values for some of the `parameters`, by name. Give each one value, or
                `n` values, one for each realisation.
            start: The number of the first realisation. A long batch can be drawn in parts this way.

        Returns:
            For each pulsar an array in pc/cm^3 shaped (n, TOAs), or None if it has no wideband TOA.
        """
        _, dms = self._batch(n, rng, parameters, start, with_dms=True)
        return dms

    def mean(self, pulsar: int) -> Floats:
        """The mean of one pulsar's residuals over all realisations, worked out with no draw.

        Args:
            pulsar: The pulsar's index in the array.

        Returns:
            The mean in seconds, shaped (TOAs,).

        Raises:
            InputError: If a signal does not say what its mean is.
        """
        psr_index = _checks.index("pulsar", pulsar, len(self.prepared.psr_toas))
        return moments.mean(self.prepared, psr_index)

    def covariance(self, a: int, b: int | None = None) -> Floats:
        """The covariance of two pulsars' residuals over all realisations, worked out with no draw.

        Args:
            a: The index of the first pulsar in the array.
            b: The index of the second. By default it is the same pulsar.

        Returns:
            The covariance in s^2, shaped (TOAs of a, TOAs of b).

        Raises:
            InputError: If a signal does not say what its covariance is.
        """
        psr_count = len(self.prepared.psr_toas)
        a = _checks.index("a", a, psr_count)
        b = a if b is None else _checks.index("b", b, psr_count)
        return moments.covariance(self.prepared, a, b)

    def _batch(
        self,
        n: int,
        rng: Rng,
        parameters: Mapping[str, ArrayLike] | None,
        start: int,
        with_dms: bool,
    ) -> tuple[list[Floats], list[Floats | None]]:
        n = _checks.count("n", n, 0)
        seed = as_seed(rng)
        prepared = self._inputs.prepare(seed)
        start = _checks.count("start", start, 0)
        residuals = empty_batch(n, [len(psr) for psr in prepared.psr_toas])
        dms = empty_dms(prepared, n) if with_dms else None
        values = checked_values(prepared, parameters, n)
        fill_batch(prepared, residuals, seed.skipping(start), values, dms)
        return residuals, dms or []


class SeededSimulation(Simulation):
    """A `Simulation` of inputs that are already checked, prepared for an ensemble's seed."""

    def __init__(self, inputs: SimulationInputs, seed: Seed) -> None:
        self._inputs = inputs
        self.prepared = inputs.prepare(seed)
