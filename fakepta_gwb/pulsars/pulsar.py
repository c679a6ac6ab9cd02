"""The `Pulsar` class: plain arrays of observations, with fakepta's methods to add signals.

The methods check their arguments, and leave most of the work to the modules beside this one.
"""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, limits
from .._checks import Floats, Indices
from .._fakepta import PulsarBase
from ..constants import REFERENCE_MHZ, day
from ..errors import InputError
from ..model.noise_matrix import NoiseMatrix, Precision
from ..model.solar_system import sun_and_planets
from ..noise import dictionary_keys
from ..noise.conventions import Conventions
from ..noise.origins import NoiseValues, Origins, set_values, values_of
from ..protocols import Located, PlanetEphemeris
from ..sampling.observations import check_toas
from ..sampling.seeds import Rng, as_seed
from ..signals.processes import Process, SystemNoise
from ..signals.toas import Toas
from ..signals.white import epoch_numbers
from . import (
    injection,
    intrinsic_noise,
    naming,
    old_wideband,
    state,
    timing_fit,
    waveforms,
    white_injection,
    wideband,
    wideband_values,
)
from .intrinsic_noise import Spectrum
from .settling import keep_values_in_force, settled
from .unused_values import report_unused

_FREQUENCY_SCATTER = 10.0  # MHz; keeps the DM columns of the design matrix apart from the spin's


class _FromEphemeris:
    """An attribute that is computed from the TOAs and the position, until it is set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, psr: Located | None, owner: type | None = None) -> Any:
        if psr is None:
            return self
        if self._name == "pos_t":
            values = np.tile(psr.pos, (len(psr.toas), 1))
        else:
            sun, planets = sun_and_planets(psr.toas)
            values = planets if self._name == "planetssb" else sun
        values.flags.writeable = False  # an edit in place would be lost
        return values


class Pulsar(PulsarBase):
    """A pulsar to inject signals into, which enterprise can then analyse.

    It starts with residuals of zero. It has the methods of fakepta's `Pulsar`, and is a subclass of
    that class if fakepta is installed.

    Args:
        toas: The observing epochs, in seconds. Each gives one TOA for each backend.
        toaerr: The TOA error in seconds: one value, one for each epoch, or one for each TOA.
        theta: The colatitude in radians, which is pi/2 less the declination.
        phi: The right ascension in radians.
        pdist: The distance and its error, in kpc. A distance alone counts as known to 20%.
        freqs: Radio frequencies in MHz. Each TOA gets one of them at random, unless its backend's
            name ends in a frequency. A Gaussian scatter of 10 MHz is added in either case.
        custom_noisedict: Noise values, with keys such as `<pulsar>_<backend>_efac`,
            `<backend>_efac` or `efac`. By default EFAC is 1, and EQUAD and ECORR are 10 ns.
        custom_model: The numbers of Fourier bins of red ("RN"), DM ("DM") and chromatic ("Sv")
            noise. None, or a missing key, means no such noise. By default they come from the noise
            values, or else are {"RN": 30, "DM": 100, "Sv": None}.
        tm_params: Timing parameters as {name: (value, error)}, to change or add to the defaults.
            Only the spin frequency "F0", by default 200 Hz, enters the design matrix.
        backends: The backends' names. One named "NUPPI.1400" observes at 1400 MHz.
        ephem: fakepta's `Ephemeris`, to fill `planetssb`. By default Astropy's is used.
        name: The pulsar's name. By default it is fakepta's name for the position.
        rng: The seed of the radio frequencies: an integer, a NumPy Generator, or None for NumPy's
            global state.

    Attributes:
        toas: The times of arrival in seconds, shaped (TOAs,).
        toaerrs: Their errors in seconds, before EFAC and EQUAD, shaped (TOAs,).
        residuals: The timing residuals in seconds, shaped (TOAs,).
        freqs: The radio frequencies in MHz, shaped (TOAs,).
        backend_flags: The name of each TOA's backend, shaped (TOAs,).
        pos: The unit vector towards the pulsar, shaped (3,).
        Mmat: The design matrix of the timing model, shaped (TOAs, parameters).
        noisedict: Noise values under enterprise's parameter names.
        noise_origins: For each value in `noisedict` that this package filled in or converted, that
            origin and the value. A value that you change counts as yours from then on.
        signal_model: A record of each injected signal, apart from white noise.
        sunssb: The Sun's position from the barycentre in light seconds, as in enterprise, shaped
            (TOAs, 6). Until it is set, it comes from Astropy's built-in ephemeris.
        planetssb: The same for the planets, shaped (TOAs, 9, 6).
        pos_t: The unit vector towards the pulsar at each TOA, shaped (TOAs, 3). Until it is set, it
            repeats `pos`.
        real_rms: In a mock of a real pulsar, the real residuals' post-fit weighted rms in seconds.

    Examples:
        >>> import fakepta_gwb as fg
        >>> import numpy as np
        >>> epochs = np.arange(53000, 56650, 30) * 86400.0
        >>> psr = fg.Pulsar(epochs, toaerr=1e-6, theta=1.0, phi=2.0, name="J0738+3242", rng=1)
        >>> psr.add_white_noise(rng=1)
        >>> psr.add_red_noise(log10_A=-14, gamma=3, rng=1)
        >>> psr
        <Pulsar J0738+3242: 122 TOAs; red_noise, white_noise>
    """

    sunssb: Any = _FromEphemeris()
    planetssb: Any = _FromEphemeris()
    pos_t: Any = _FromEphemeris()
    real_rms: float | None = None
    noisedict: dict[str, Any]
    noise_origins: Origins

    def __init__(
        self,
        toas: ArrayLike,
        toaerr: ArrayLike,
        theta: float,
        phi: float,
        pdist: ArrayLike = (1.0, 0.2),
        freqs: ArrayLike = (1400,),
        custom_noisedict: Mapping[str, Any] | None = None,
        custom_model: Mapping[str, int | None] | None = None,
        tm_params: Mapping[str, Any] | None = None,
        backends: Sequence[str] | str = ("backend",),
        ephem: PlanetEphemeris | None = None,
        *,
        name: str | None = None,
        rng: Rng = None,
    ) -> None:
        epochs, first, last = check_toas(toas, "The TOAs")
        backends = _checked_backends(backends)
        limits.check("The number of TOAs", len(epochs) * len(backends), limits.MAX_TOAS_PER_PULSAR)
        if name is not None and not (isinstance(name, str) and name):
            raise InputError(f"name must be text that is not empty, not {name!r}.")

        state.start(self)
        self.nepochs = len(epochs)
        self.Tspan = last - first
        self.toas = np.repeat(epochs, len(backends))
        self.toaerrs = _error_of_each_toa(toaerr, len(epochs), len(backends))
        self.residuals = np.zeros(len(self.toas))

        self.update_position(theta, phi)
        self.name = name or self.get_psrname()
        waveforms.distance(pdist)  # refuses a bad distance
        self.pdist: Any = pdist

        seed = as_seed(rng).named("radio frequencies", self.name)
        self.freqs, self.backend_flags = self.get_freqs_and_backends(freqs, backends, rng=seed)
        scatter = seed.named("scatter").generator().normal(0, _FREQUENCY_SCATTER, len(self.toas))
        self.freqs = np.abs(self.freqs + scatter)
        self.backends = np.unique(backends)
        self.flags = {
            "pta": np.full(len(self.toas), white_injection.PLACEHOLDER_PTA),
            "f": self.backend_flags.copy(),
        }

        if ephem is not None:
            self.ephem = ephem
            self.planetssb = np.array(ephem.get_planet_ssb(self.toas))
            self.planetssb[:, :, 3:] = np.nan  # fakepta leaves the velocities unset
            self.pos_t = np.tile(self.pos, (len(self.toas), 1))

        self.init_tm_pars(tm_params)
        self.make_Mmat()
        self.fitpars = list(self.tm_pars)

        self.init_noisedict(custom_noisedict)
        if custom_model is None:
            self.custom_model = dictionary_keys.model_from(self.name, self.noisedict)
        else:
            self.custom_model = dictionary_keys.checked_model(custom_model)

    @classmethod
    def empty(cls) -> "Pulsar":
        """Internal: a pulsar that has only empty records, for a reader or a copy to fill in."""
        psr = cls.__new__(cls)
        state.start(psr)
        return psr

    @property
    def name(self) -> str:
        """The pulsar's name. When you change it, its keys in `noisedict` are renamed too."""
        return vars(self)["name"]

    @name.setter
    def name(self, name: str) -> None:
        if "name" in vars(self):
            self._start_noisedict(injection.renamed_values(self, name))
        self.__dict__["name"] = name

    @property
    def dm_residuals(self) -> Floats | None:
        """Each wideband TOA's measured DM less the timing model's, in pc/cm^3, shaped (TOAs,).

        It is 0 for a TOA with no measurement, and None if the pulsar has no wideband TOA.
        """
        return wideband.residuals(self) if wideband.is_wideband(self) else None

    @property
    def dm_errors(self) -> Floats | None:
        """The errors of `dm_residuals` in pc/cm^3, with DMEFAC and DMEQUAD applied, shaped (TOAs,).

        It is NaN for a TOA with no measurement, and None if the pulsar has no wideband TOA.
        """
        return wideband.errors(self) if wideband.is_wideband(self) else None

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self.__dict__.update(attributes)
        if "noise_origins" not in attributes:  # in old pickles, each value's class tells its origin
            self._start_noisedict(values_of(self))
        if "stored_dms" not in attributes:
            old_wideband.record_dms(self)

    def __repr__(self) -> str:
        signals = ", ".join(state.names(self)) or "no signal"
        return f"<Pulsar {self.name}: {len(self.toas)} TOAs; {signals}>"

    def get_freqs_and_backends(
        self, freqs: ArrayLike, backends: Sequence[str], *, rng: Rng = None
    ) -> tuple[Floats, NDArray[np.str_]]:
        """Choose a radio frequency and a backend for each TOA. The pulsar is not changed.

        Args:
            freqs: Radio frequencies in MHz, of which each TOA gets one at random.
            backends: The backends' names. Each observes at every epoch. One whose name ends in a
                frequency, such as "NUPPI.1400", always observes at that frequency.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state.

        Returns:
            The nominal radio frequency of each TOA in MHz, and the name of its backend. Both are
            shaped (epochs * backends,).
        """
        choices = _checks.finite("freqs", freqs).ravel()
        if not choices.size or (choices <= 0).any():
            raise InputError(f"freqs must be radio frequencies above 0 MHz, not {freqs!r}.")

        generator = as_seed(rng).generator()
        table = generator.choice(choices, (self.nepochs, len(backends)))
        for column, backend in enumerate(backends):
            ending = backend.rpartition(".")[2]
            if ending.isdecimal() and int(ending) > 0:
                table[:, column] = int(ending)
        return table.ravel(), np.tile(backends, self.nepochs)

    def init_noisedict(self, custom_noisedict: Mapping[str, Any] | None = None) -> None:
        """Replace `noisedict` by this pulsar's values from a dictionary, or by the defaults.

        Args:
            custom_noisedict: Noise values under enterprise's names. It may hold other pulsars'
                values too. A key that names no pulsar, such as `efac`, is a default for all. None
                gives each backend an EFAC of 1, and an EQUAD and an ECORR of 10 ns.
        """
        backends = dictionary_keys.backends_of(self)
        if custom_noisedict is None:
            self._start_noisedict(dictionary_keys.defaults(self.name, backends))
        else:
            user_values = dictionary_keys.as_given_to([self], custom_noisedict)
            selected = dictionary_keys.select(self.name, backends, user_values)
            wideband_values.choose(self, user_values, values_of(self), selected)
            report_unused([self], user_values, shared=True)
            self._start_noisedict(copy.deepcopy(selected))

    def _start_noisedict(self, values: NoiseValues) -> None:
        """Put the values in a new dictionary, since others may also be using the old one."""
        self.noisedict = {}
        set_values(self, values)

    def update_noisedict(self, prefix: str, dict_vals: Mapping[str, Any]) -> None:
        """Set several values in `noisedict` whose keys start alike.

        Args:
            prefix: The start of each key, such as "J1909-3744_red_noise".
            dict_vals: The values by parameter, such as {"gamma": 3.0}. Each is stored under
                `<prefix>_<parameter>`.
        """
        values = values_of(self)
        for key, value in dict_vals.items():
            values.put(f"{prefix}_{key}", value)
        set_values(self, values)

    def init_tm_pars(self, timing_model: Mapping[str, Any] | None) -> None:
        """Set the timing parameters, `tm_pars`. Call `make_Mmat` to update the design matrix.

        Args:
            timing_model: Parameters as {name: (value, error)}, to change or add to the defaults.
                None gives the defaults alone: F0 (200 Hz), F1, DM, DM1, DM2, ELONG and ELAT.
        """
        self.tm_pars: dict[str, Any] = timing_fit.parameters(timing_model)

    def make_Mmat(self, t0: float = 0.0) -> None:
        """Set `Mmat` to fakepta's design matrix, shaped (TOAs, 1 + timing parameters).

        Its columns are an offset, the spin and its derivative, DM and two derivatives, and a yearly
        cosine and sine. Each further parameter in `tm_pars` gets a column of zeros for you to fill.

        Args:
            t0: The time in seconds from which the columns count. By default it is MJD 0.
        """
        spin = _checks.positive("The spin frequency F0", self.tm_pars["F0"][0])
        times = self.toas - _checks.number("t0", t0)
        self.Mmat = timing_fit.design_matrix(times, self.freqs, spin, len(self.tm_pars) + 1)

    def update_position(self, theta: float, phi: float, update_name: bool = False) -> None:
        """Move the pulsar on the sky. Its residuals are not changed.

        Args:
            theta: The colatitude in radians, from 0 to pi.
            phi: The right ascension in radians.
            update_name: Whether to rename the pulsar after its new position.
        """
        update_name = _checks.switch("update_name", update_name)
        self.pos = naming.unit_vector(theta, phi)
        self.theta = theta
        self.phi = phi
        if vars(self).get("pos_t") is not None:
            self.pos_t = np.tile(self.pos, (len(self.toas), 1))
        if update_name:
            self.name = self.get_psrname()

    def get_psrname(self) -> str:
        """Make fakepta's name for the pulsar's position. The pulsar is not renamed.

        Returns:
            A name such as "J1234-0567". Its last two digits are decimals of a degree, and not
            arcminutes.
        """
        return naming.position_name(self.theta, self.phi)

    @staticmethod
    def radec_to_thetaphi(ra: Sequence[float], dec: Sequence[float]) -> tuple[float, float]:
        """Convert a right ascension and a declination to the angles that `Pulsar` takes.

        Args:
            ra: The right ascension, as [hours, minutes].
            dec: The declination, as [degrees, arcminutes]. As in fakepta the two are added, so
                -30.5 degrees is [-31, 30] or [-30, -30].

        Returns:
            The colatitude `theta` and the right ascension `phi`, in radians.
        """
        theta = np.radians(90 - dec[0] - dec[1] / 60)
        phi = np.radians(15 * (ra[0] + ra[1] / 60))
        return theta, phi

    @staticmethod
    def thetaphi_to_radec(theta: float, phi: float) -> tuple[list[int], list[int]]:
        """Convert a pulsar's angles to a right ascension and a declination.

        Args:
            theta: The colatitude in radians.
            phi: The right ascension in radians.

        Returns:
            [hours, minutes] and [degrees, arcminutes], rounded down to whole minutes. The
            arcminutes are to be added, so -30.5 degrees is [-31, 30].
        """
        hours = np.degrees(phi) / 15
        degrees = 90 - np.degrees(theta)
        return naming.whole_and_sixtieths(hours), naming.whole_and_sixtieths(degrees)

    def add_white_noise(
        self,
        add_ecorr: bool = False,
        randomize: bool | str = False,
        *,
        equad: str = "tnequad",
        ecorr_dt: float = 1.0,
        ecorr_min_toas: int = 2,
        conventions: Conventions = "auto",
        rng: Rng = None,
    ) -> None:
        """Add white noise to the residuals, with each backend's values from `noisedict`.

        For a TOA error sigma and an EQUAD Q, the variance is EFAC^2 sigma^2 + Q^2 if the key is
        `log10_tnequad`, and EFAC^2 (sigma^2 + Q^2) if it is `log10_t2equad`. A second call adds
        more noise, with a warning.

        Args:
            add_ecorr: Whether to add ECORR too: one draw for all the TOAs in each epoch of a
                backend, with a standard deviation of 10^log10_ecorr seconds.
            randomize: Whether to draw new noise values first, and store them in `noisedict`. True
                uses fakepta's ranges: EFAC in (0.5, 2.5), log10 EQUAD in (-8, -5) and log10 ECORR
                in (-10, -7). "paper" has EFAC in (0.8, 1.1), and both logarithms in (-8, -6).
            equad: The convention of a randomised EQUAD, "tnequad" or "t2equad".
            ecorr_dt: The length of an epoch in seconds.
            ecorr_min_toas: Epochs with fewer TOAs than this get no ECORR.
            conventions: How to read the noise values. "auto", the default, converts with a warning
                those that do not mean what their keys say. "as_spelled" converts none. A mapping
                such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states each convention.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.

        Examples:
            >>> import fakepta_gwb as fg
            >>> import numpy as np
            >>> epochs = np.linspace(53000, 56650, 2000) * 86400
            >>> psr = fg.Pulsar(epochs, 1e-6, 1.0, 2.0, custom_noisedict={"efac": 2.0}, rng=1)
            >>> psr.add_white_noise(rng=1)
            >>> round(float(psr.residuals.std() / 1e-6))
            2
        """
        add_ecorr = _checks.switch("add_ecorr", add_ecorr)
        ranges = None
        if isinstance(randomize, str):
            ranges = randomize
        elif randomize:
            ranges = "fakepta"

        with settled([self], conventions):
            white_injection.add_white_noise(
                self, add_ecorr, ranges, equad, ecorr_dt, ecorr_min_toas, as_seed(rng)
            )

    def quantise_ecorr(self, dt: float = 1, backends: Iterable[str] | None = None) -> list[Indices]:
        """Group the TOAs of each backend into observing epochs.

        Args:
            dt: The length of an epoch, counted from its first TOA. As in fakepta, it is in days.
            backends: The names of the backends to group. By default all are grouped.

        Returns:
            An array of TOA indices for each epoch, backend by backend and then in order of time.
        """
        all_backends = dictionary_keys.backends_of(self)
        if backends is None:
            backends = all_backends

        groups = []
        for backend in backends:
            backend = _checks.choice("backend", backend, all_backends)
            rows = np.flatnonzero(self.backend_flags == backend)
            epochs = epoch_numbers(self.toas[rows], _checks.positive("dt", dt) * day)
            ends = np.cumsum(np.bincount(epochs))[:-1]
            rows_by_epoch = rows[np.argsort(epochs, kind="stable")]
            groups += np.split(rows_by_epoch, ends)
        return groups

    def add_red_noise(
        self, spectrum: Spectrum = "powerlaw", f_psd: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        """Add red noise, which is the same at all radio frequencies, to the residuals.

        It is recorded as "red_noise", and replaces any earlier noise of that name. Nothing is added
        if `custom_model["RN"]` has no bins and `components` is not given.

        Args:
            spectrum: A name from `fakepta_gwb.spectrum`, "custom" for a table, or a function that
                takes frequencies in Hz and its parameters, and returns the PSD in s^2/Hz.
            f_psd: The frequencies of the bins in Hz. By default they are k / `Tspan`.
            **kwargs: The spectrum's parameters, and the options below. If no parameter of a named
                spectrum is given, all come from `noisedict`.

        Keyword Args:
            log10_A: For a power law, log10 of the amplitude at a frequency of 1/yr.
            gamma: For a power law, the spectral index: the PSD goes as f^-gamma.
            custom_psd: The table for spectrum="custom", in s^2/Hz, at the frequencies of the bins.
            components: The number of Fourier bins. By default it is `custom_model["RN"]`. If the
                spectrum's parameters come from `noisedict`, the number may come from there too.
            method: "periodic", the default, draws one sinusoid for each bin, as fakepta does.
                "exact" includes the leakage of a finite window.
            Tspan: The span in seconds that sets the bins. By default it is the pulsar's.
            f_min: The lower edge of the band in Hz. By default it is the first of
                `f_psd`, or else the lower of 1 nHz and 1 / (2 `Tspan`).
            f_max: The upper edge of the band in Hz. By default the last bin sets it.
            idx: The chromatic index: the delay goes as (`freqf` / radio frequency)^idx. By default
                it is 0.
            freqf: The reference radio frequency in MHz, by default 1400.
            conventions: How to read the noise values. "auto", the default, converts with a warning
                those that do not mean what their keys say. "as_spelled" converts none. A mapping
                such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states each convention.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.

        Examples:
            >>> import fakepta_gwb as fg
            >>> psr = fg.make_array(1, ntoas=50, rng=1)[0]
            >>> psr.add_red_noise(log10_A=-14, gamma=3, components=10, rng=1)
            >>> psr.signal_model["red_noise"]["nbin"]
            10
            >>> psr.noisedict[f"{psr.name}_red_noise_log10_A"] == -14
            True
        """
        intrinsic_noise.add_named_noise(self, "red_noise", spectrum, f_psd, None, kwargs)

    def add_dm_noise(
        self, spectrum: Spectrum = "powerlaw", f_psd: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        """Add DM noise, whose delay goes as (1400 MHz / radio frequency)^2, to the residuals.

        It is recorded as "dm_gp", and replaces any earlier noise of that name. Nothing is added
        if `custom_model["DM"]` has no bins and `components` is not given.

        Args:
            spectrum: A name from `fakepta_gwb.spectrum`, "custom" for a table, or a function that
                takes frequencies in Hz and its parameters, and returns the PSD in s^2/Hz.
            f_psd: The frequencies of the bins in Hz. By default they are k / `Tspan`.
            **kwargs: The spectrum's parameters, and the options below. If no parameter of a named
                spectrum is given, all come from `noisedict`.

        Keyword Args:
            log10_A: For a power law, log10 of the amplitude at a frequency of 1/yr.
            gamma: For a power law, the spectral index: the PSD goes as f^-gamma.
            custom_psd: The table for spectrum="custom", in s^2/Hz, at the frequencies of the bins.
            components: The number of Fourier bins. By default it is `custom_model["DM"]`. If the
                spectrum's parameters come from `noisedict`, the number may come from there too.
            method: "periodic", the default, draws one sinusoid for each bin, as fakepta does.
                "exact" includes the leakage of a finite window.
            Tspan: The span in seconds that sets the bins. By default it is the pulsar's.
            f_min: The lower edge of the band in Hz. By default it is the first of
                `f_psd`, or else the lower of 1 nHz and 1 / (2 `Tspan`).
            f_max: The upper edge of the band in Hz. By default the last bin sets it.
            idx: The chromatic index: the delay goes as (`freqf` / radio frequency)^idx. By default
                it is 2.
            freqf: The reference radio frequency in MHz, by default 1400.
            conventions: How to read the noise values. "auto", the default, converts with a warning
                those that do not mean what their keys say. "as_spelled" converts none. A mapping
                such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states each convention.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.
        """
        intrinsic_noise.add_named_noise(self, "dm_gp", spectrum, f_psd, None, kwargs)

    def add_chromatic_noise(
        self, spectrum: Spectrum = "powerlaw", f_psd: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        """Add scattering noise, whose delay goes as (1400 MHz / radio frequency)^4.

        It is recorded as "chrom_gp", and replaces any earlier noise of that name. Nothing is added
        if `custom_model["Sv"]` has no bins and `components` is not given.

        Args:
            spectrum: A name from `fakepta_gwb.spectrum`, "custom" for a table, or a function that
                takes frequencies in Hz and its parameters, and returns the PSD in s^2/Hz.
            f_psd: The frequencies of the bins in Hz. By default they are k / `Tspan`.
            **kwargs: The spectrum's parameters, and the options below. If no parameter of a named
                spectrum is given, all come from `noisedict`.

        Keyword Args:
            log10_A: For a power law, log10 of the amplitude at a frequency of 1/yr.
            gamma: For a power law, the spectral index: the PSD goes as f^-gamma.
            custom_psd: The table for spectrum="custom", in s^2/Hz, at the frequencies of the bins.
            components: The number of Fourier bins. By default it is `custom_model["Sv"]`. If the
                spectrum's parameters come from `noisedict`, the number may come from there too.
            method: "periodic", the default, draws one sinusoid for each bin, as fakepta does.
                "exact" includes the leakage of a finite window.
            Tspan: The span in seconds that sets the bins. By default it is the pulsar's.
            f_min: The lower edge of the band in Hz. By default it is the first of
                `f_psd`, or else the lower of 1 nHz and 1 / (2 `Tspan`).
            f_max: The upper edge of the band in Hz. By default the last bin sets it.
            idx: The chromatic index: the delay goes as (`freqf` / radio frequency)^idx. By default
                it is the one in `noisedict`, or else 4.
            freqf: The reference radio frequency in MHz, by default 1400.
            conventions: How to read the noise values. "auto", the default, converts with a warning
                those that do not mean what their keys say. "as_spelled" converts none. A mapping
                such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states each convention.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.
        """
        intrinsic_noise.add_named_noise(self, "chrom_gp", spectrum, f_psd, None, kwargs)

    def add_system_noise(
        self,
        backend: str | None = None,
        components: int | None = None,
        spectrum: Spectrum = "powerlaw",
        f_psd: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        """Add red noise to the residuals of one backend's TOAs.

        It is recorded as `system_noise_<backend>`, and replaces any earlier noise of that name.

        Args:
            backend: The backend's name. It must be given.
            components: The number of Fourier bins. By default it is 30, or 120 for parameters that
                come from MeerKAT's noise values.
            spectrum: A name from `fakepta_gwb.spectrum`, "custom" for a table, or a function that
                takes frequencies in Hz and its parameters, and returns the PSD in s^2/Hz.
            f_psd: The frequencies of the bins in Hz. By default they are k / `Tspan`.
            **kwargs: The spectrum's parameters, and the options below. If no parameter of a named
                spectrum is given, all come from `noisedict`.

        Keyword Args:
            log10_A: For a power law, log10 of the amplitude at a frequency of 1/yr.
            gamma: For a power law, the spectral index: the PSD goes as f^-gamma.
            custom_psd: The table for spectrum="custom", in s^2/Hz, at the frequencies of the bins.
            method: "periodic", the default, draws one sinusoid for each bin, as fakepta does.
                "exact" includes the leakage of a finite window.
            Tspan: The span in seconds that sets the bins. By default it is the pulsar's.
            f_min: The lower edge of the band in Hz. By default it is the first of
                `f_psd`, or else the lower of 1 nHz and 1 / (2 `Tspan`).
            f_max: The upper edge of the band in Hz. By default the last bin sets it.
            idx: The chromatic index: the delay goes as (`freqf` / radio frequency)^idx. By default
                it is 0.
            freqf: The reference radio frequency in MHz, by default 1400.
            conventions: How to read the noise values. "auto", the default, converts with a warning
                those that do not mean what their keys say. "as_spelled" converts none. A mapping
                such as {"dm": "temponest", "equad": "tn", "gamma": "tempo"} states each convention.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.
        """
        backend = _checks.choice("backend", backend, dictionary_keys.backends_of(self))
        options = kwargs | {"components": components}
        intrinsic_noise.add_named_noise(
            self, f"system_noise_{backend}", spectrum, f_psd, backend, options
        )

    def add_time_correlated_noise(
        self,
        signal: str = "",
        spectrum: str = "powerlaw",
        psd: ArrayLike | None = None,
        f_psd: ArrayLike | None = None,
        idx: float = 0,
        freqf: float = REFERENCE_MHZ,
        backend: str | None = None,
        *,
        method: str = "periodic",
        rng: Rng = None,
    ) -> None:
        """Add noise with a tabulated spectrum to the residuals.

        Args:
            signal: The name to record it under. It replaces any earlier noise of that name. Noises
                with no name, the default, are numbered instead, so they add up.
            spectrum: A label for the record. As in fakepta, it has no effect on the noise.
            psd: The one-sided power spectral density in s^2/Hz. It must be given.
            f_psd: The frequencies of `psd` in Hz. By default they are k / the pulsar's span.
            idx: The chromatic index: the delay goes as (`freqf` / radio frequency)^idx.
            freqf: The reference radio frequency in MHz.
            backend: The one backend whose TOAs get the noise, which is then recorded as
                `<backend>_<signal>`. By default all TOAs get it.
            method: "periodic" draws one sinusoid for each frequency, as fakepta does. "exact"
                includes the leakage of a finite window.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.
        """
        stem = signal if backend is None else f"{backend}_{signal}"
        name = stem
        number = 0
        while not signal and name in state.names(self):
            number += 1
            name = f"{stem}{number}"

        options: dict[str, Any] = {
            "name": name,
            "idx": idx,
            "freqf": freqf,
            "method": method,
            "f_psd": f_psd,
            "custom_psd": psd,
        }
        if backend is None:
            noise = Process("custom", **options)
        else:
            noise = SystemNoise(backend, "custom", **options)
        intrinsic_noise.add_process(self, noise, {}, rng)
        state.relabel_spectrum(self, name, spectrum)

    def add_cgw(
        self,
        costheta: float,
        phi: float,
        cosinc: float,
        log10_mc: float,
        log10_fgw: float,
        log10_h: float,
        phase0: float,
        psi: float,
        psrterm: bool = False,
        *,
        p_dist: float = 1.0,
        tref: float = 0.0,
    ) -> None:
        """Add the wave of a circular binary, with enterprise_extensions' evolving waveform.

        It is recorded as "cgw", and further calls add to it. The binary must not merge before the
        last TOA. The defaults of `p_dist` and `tref` are fakepta's, and are rarely what a new
        script wants.

        Args:
            costheta: The cosine of the source's colatitude.
            phi: The source's right ascension in radians.
            cosinc: The cosine of the orbit's inclination.
            log10_mc: log10 of the chirp mass in solar masses.
            log10_fgw: log10 of the gravitational wave's frequency in Hz, at `tref`.
            log10_h: log10 of the strain amplitude.
            phase0: The gravitational wave's phase in radians, at `tref`.
            psi: The polarisation angle in radians.
            psrterm: Whether to include the pulsar term as well as the Earth term.
            p_dist: For the pulsar term, the pulsar lies this many errors beyond its distance. 0
                puts it at `pdist[0]`.
            tref: The time in seconds at which the frequency and phase hold; 0 is MJD 0. Give every
                pulsar the same one, such as the array's first TOA.
        """
        _checks.switch("psrterm", psrterm)
        source: dict[str, Any] = {
            "costheta": costheta,
            "phi": phi,
            "cosinc": cosinc,
            "log10_mc": log10_mc,
            "log10_fgw": log10_fgw,
            "log10_h": log10_h,
            "phase0": phase0,
            "psi": psi,
            "psrterm": psrterm,
            "p_dist": p_dist,
            "tref": tref,
        }
        delay = waveforms.cgw_delay(self, **source)
        injection.add_call(self, "cgw", delay, source)

    def add_deterministic(self, waveform: Callable[..., ArrayLike], **kwargs: Any) -> None:
        """Add the delay that a function of yours computes to the residuals.

        It is recorded under the function's name, and further calls with that name add to it.

        Args:
            waveform: A function that is called as `waveform(toas=toas, **kwargs)`, with the TOAs in
                seconds. It returns the delay in seconds, shaped (TOAs,).
            **kwargs: The function's other arguments. If one is the pulsar's `freqs`, the part of
                the delay that goes as 1 / frequency^2 also changes any wideband DM measurements.

        Examples:
            >>> import fakepta_gwb as fg
            >>> psr = fg.make_array(1, ntoas=50, rng=1)[0]
            >>> def jump(toas, epoch, size):
            ...     return size * (toas > epoch)
            >>> psr.add_deterministic(jump, epoch=psr.toas.mean(), size=1e-6)
            >>> float(psr.reconstruct_signal("jump")[-1])
            1e-06
        """
        name = getattr(waveform, "__name__", "deterministic")
        delay = waveforms.checked_delay(self, name, waveform(toas=self.toas.copy(), **kwargs))
        dm = waveforms.measured_dm(self, name, delay, waveform, kwargs)
        injection.add_call(self, name, delay, kwargs, dm)

    def fit_timing_model(self) -> None:
        """Make the residuals post-fit, by subtracting the weighted least-squares fit of `Mmat`.

        The weights follow EFAC and EQUAD. Wideband DM measurements take part, and become post-fit
        too. `remove_signal("timing_fit")` undoes the fit.
        """
        timing_fit.TimingFit(self).apply(self)

    def make_ideal(self) -> None:
        """Set the residuals to zero, and forget every injected signal.

        Wideband DM measurements are set to the timing model's DM. The values that you set in
        `noisedict` stay.
        """
        keep_values_in_force(self)
        injection.clear(self)

    def reconstruct_signal(
        self, signals: Iterable[str] | str | None = None, freqf: float = REFERENCE_MHZ
    ) -> Floats:
        """Compute the delay that injected signals added. The pulsar is not changed.

        Args:
            signals: The name of a signal, or several names. "white_noise" and "timing_fit" can be
                named too. By default all those in `signal_model` are summed, but not those two.
            freqf: The reference radio frequency in MHz of a chromatic signal that fakepta itself
                injected. Signals that this package injected remember their own.

        Returns:
            The sum of the signals' delays in seconds, shaped (TOAs,).

        Examples:
            >>> import fakepta_gwb as fg
            >>> import numpy as np
            >>> psr = fg.make_array(1, ntoas=50, rng=1)[0]
            >>> psr.add_red_noise(log10_A=-14, gamma=3, rng=1)
            >>> np.allclose(psr.reconstruct_signal("red_noise"), psr.residuals, rtol=0, atol=1e-15)
            True
        """
        return injection.rebuild(self, signals, freqf)

    def remove_signal(
        self, signals: Iterable[str] | str | None = None, freqf: float = REFERENCE_MHZ
    ) -> None:
        """Subtract injected signals from the residuals, and forget them.

        The values that a signal put in `noisedict` are removed with it.

        Args:
            signals: The name of a signal, or several names. "white_noise" and "timing_fit" can be
                named too. By default all those in `signal_model` are removed, but not those two.
            freqf: The reference radio frequency in MHz of a chromatic signal that fakepta itself
                injected. Signals that this package injected remember their own.

        Examples:
            >>> import fakepta_gwb as fg
            >>> psr = fg.make_array(1, ntoas=50, rng=1)[0]
            >>> psr.add_red_noise(log10_A=-14, gamma=3, rng=1)
            >>> psr.add_dm_noise(log10_A=-13.5, gamma=2, rng=1)
            >>> psr.remove_signal("red_noise")
            >>> list(psr.signal_model)
            ['dm_gp']
        """
        keep_values_in_force(self)
        injection.remove(self, signals, freqf)

    def make_time_correlated_noise_cov(
        self, signal: str = "", freqf: float = REFERENCE_MHZ
    ) -> Floats:
        """Compute the covariance of one injected time-correlated signal.

        Args:
            signal: The signal's name in `signal_model`, such as "red_noise". It must be given.
            freqf: The reference radio frequency in MHz of a chromatic signal that fakepta itself
                injected. Signals that this package injected remember their own.

        Returns:
            The covariance in s^2, shaped (TOAs, TOAs).
        """
        records = state.field_records(self)
        _checks.choice(f"signal in {self.name}:", signal, records)
        noise = records[signal].noise(Toas(self), freqf)
        if noise is None:
            raise InputError(
                f"The record of {signal} does not fix its covariance; use a Sampler's."
            )
        return noise.dense()

    def make_noise_covariance_matrix(self) -> tuple[Floats, Floats]:
        """Compute the covariance of the pulsar's own noise, without any background.

        Returns:
            The variance of each TOA from EFAC and EQUAD, shaped (TOAs,), and the summed covariance
            of the injected noises in `signal_model`, shaped (TOAs, TOAs). Both are in s^2.
        """
        white = state.white(self).noise(Toas(self))
        return white.diagonal, self._intrinsic_noise().dense()

    def _intrinsic_noise(self) -> NoiseMatrix:
        """The summed covariance of the injected noises, apart from the white noise."""
        total = NoiseMatrix(np.zeros(len(self.toas)))
        for record in state.records(self).values():
            noise = record.noise(Toas(self)) if record.is_noise else None
            if noise is not None:
                total = total + noise
        return total

    def draw_noise_model(self, residuals: ArrayLike | None = None, *, rng: Rng = None) -> Floats:
        """Draw the pulsar's own noise afresh, or estimate its time-correlated part in residuals.

        The model is the white noise plus the injected noises in `signal_model`, without any
        background. The pulsar is not changed.

        Args:
            residuals: Residuals in seconds, shaped (TOAs,), to estimate the noise in. By default
                the noise is drawn instead.
            rng: The seed: an integer, a NumPy Generator, or None for NumPy's global state. It is
                mixed with the pulsar's name, so one integer serves a whole array.

        Returns:
            A draw of the whole noise or, given `residuals`, their expected time-correlated part.
            It is in seconds, shaped (TOAs,).
        """
        white = state.white(self).noise(Toas(self))
        noise = white + self._intrinsic_noise()
        size = len(self.toas)
        if residuals is not None:
            column = _checks.one_each("residuals", residuals, size, "TOAs")[:, None]
            return Precision(noise).correlated_part(column)[:, 0]
        generator = as_seed(rng).named("noise model", self.name).generator()
        return noise.correlate(generator.standard_normal(size))


def _checked_backends(backends: Sequence[str] | str) -> list[str]:
    names = [backends] if isinstance(backends, str) else list(backends)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"backends must be a list of names, not {names!r}.")
    return names


def _error_of_each_toa(toaerr: ArrayLike, epoch_count: int, backend_count: int) -> Floats:
    """Check `toaerr`, which has one value, one for each epoch or one for each TOA."""
    if np.shape(toaerr) == (epoch_count,):
        toaerr = np.repeat(toaerr, backend_count)
    errors = _checks.one_each("toaerr", toaerr, epoch_count * backend_count, "TOAs")
    if (errors < 0).any():
        raise InputError(f"toaerr cannot be negative; it holds {errors.min()}.")
    return errors
