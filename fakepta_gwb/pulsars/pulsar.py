"""`Pulsar`: plain arrays with fakepta's methods. The work is done in the modules beside it."""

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
    """An attribute that follows the TOAs and the position, for as long as it has not been set."""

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
    """A pulsar that enterprise can analyse. It derives from fakepta's where that imports.

    Args:
        toas: Epochs in seconds. Each is repeated once for each backend.
        toaerr: TOA error in seconds: one value, one an epoch, or one a TOA.
        theta: Colatitude in radians.
        phi: Right ascension in radians.
        pdist: Distance and its error in kpc.
        freqs: Radio frequencies in MHz, for backends whose name does not end in one.
        custom_noisedict: Noise values, keyed `<psr>_<backend>_efac`, `<backend>_efac` or `efac`.
        custom_model: Bin counts, by default {"RN": 30, "DM": 100, "Sv": None}.
        tm_params: Timing parameters, as {name: (value, error)}.
        backends: Backend names. "NUPPI.1400" observes at 1400 MHz.
        ephem: fakepta's `Ephemeris`, to fill `planetssb`.
        name: By default fakepta's name for the position.
        rng: Seeds the radio frequencies, which scatter by 10 MHz.

    Attributes:
        toas, toaerrs, residuals: Seconds. `freqs` is in MHz, and `pos` is a unit vector.
        noisedict: Noise values under enterprise's parameter names.
        noise_origins: For each value in `noisedict` that this package filled in or converted,
            that origin and the value. A value that you change is yours from then on.
        signal_model: A record of each injected signal, apart from white noise.
        sunssb, planetssb, pos_t: As in enterprise. Until they are set, they come from Astropy's
            built-in ephemeris.
        real_rms: In a mock of a real pulsar, the real residuals' post-fit weighted rms in seconds.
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
        """A pulsar with no attributes but empty records, for a reader or a copy to fill in."""
        psr = cls.__new__(cls)
        state.start(psr)
        return psr

    @property
    def name(self) -> str:
        """The pulsar's name. Its keys in `noisedict` follow when it changes."""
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
        """The errors of `dm_residuals` in pc/cm^3, with DMEFAC and DMEQUAD applied.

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
        """The nominal radio frequency in MHz, and the backend, of each TOA."""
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
        """Take this pulsar's values from a dictionary; with none, EFAC 1 and 10 ns EQUAD, ECORR."""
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
        """A new dictionary, since the old one may be the user's, or another pulsar's too."""
        self.noisedict = {}
        set_values(self, values)

    def update_noisedict(self, prefix: str, dict_vals: Mapping[str, Any]) -> None:
        """Set `<prefix>_<key>` in the noise dictionary for each key of `dict_vals`."""
        values = values_of(self)
        for key, value in dict_vals.items():
            values.put(f"{prefix}_{key}", value)
        set_values(self, values)

    def init_tm_pars(self, timing_model: Mapping[str, Any] | None) -> None:
        """Set `tm_pars` to the default (value, error) pairs, updated by `timing_model`."""
        self.tm_pars: dict[str, Any] = timing_fit.parameters(timing_model)

    def make_Mmat(self, t0: float = 0.0) -> None:
        """Build fakepta's design matrix, with time counted from `t0` seconds."""
        spin = _checks.positive("The spin frequency F0", self.tm_pars["F0"][0])
        times = self.toas - _checks.number("t0", t0)
        self.Mmat = timing_fit.design_matrix(times, self.freqs, spin, len(self.tm_pars) + 1)

    def update_position(self, theta: float, phi: float, update_name: bool = False) -> None:
        """Move to colatitude `theta` and azimuth `phi`, in radians."""
        update_name = _checks.switch("update_name", update_name)
        self.pos = naming.unit_vector(theta, phi)
        self.theta = theta
        self.phi = phi
        if vars(self).get("pos_t") is not None:
            self.pos_t = np.tile(self.pos, (len(self.toas), 1))
        if update_name:
            self.name = self.get_psrname()

    def get_psrname(self) -> str:
        """fakepta's name for the position, such as J1234-0567. The last digits are decimals."""
        return naming.position_name(self.theta, self.phi)

    @staticmethod
    def radec_to_thetaphi(ra: Sequence[float], dec: Sequence[float]) -> tuple[float, float]:
        """(theta, phi) in radians from [hours, minutes] and [degrees, arcminutes].

        As in fakepta the arcminutes are added, so -30.5 degrees is [-31, 30] or [-30, -30].
        """
        theta = np.radians(90 - dec[0] - dec[1] / 60)
        phi = np.radians(15 * (ra[0] + ra[1] / 60))
        return theta, phi

    @staticmethod
    def thetaphi_to_radec(theta: float, phi: float) -> tuple[list[int], list[int]]:
        """The inverse of `radec_to_thetaphi`, from radians, rounded down to whole minutes."""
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
        """Add noise of variance EFAC^2 sigma^2 + Q^2 (tnequad) or EFAC^2 (sigma^2 + Q^2) (t2equad).

        Args:
            add_ecorr: Also add one draw of 10^log10_ecorr seconds to each epoch of each backend.
            randomize: First draw the noise values: True for fakepta's ranges, or "paper" for
                EFAC in (0.8, 1.1), and log10 EQUAD and ECORR in (-8, -6).
            equad: The convention of a randomised EQUAD, "tnequad" or "t2equad".
            ecorr_dt: The length of an epoch in seconds.
            ecorr_min_toas: Epochs with fewer TOAs get no ECORR.
            conventions: How to read the noise dictionary, as for `mock_array`.
            rng: An integer is mixed with the pulsar's name, so one seed serves a whole array.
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
        """The TOA indices of each epoch of each backend. As in fakepta, `dt` is in days."""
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
        """Add achromatic red noise, or replace it, on `custom_model["RN"]` bins.

        Args:
            spectrum: A name, "custom" or a function, as for `Background`.
            f_psd: Frequencies in Hz to use in the place of k / Tspan.
            kwargs: The spectrum's parameters, which by default come from `noisedict`, or
                `custom_psd` in s^2/Hz. Also `method` ("periodic", the default, or "exact"),
                `components`, `Tspan` in seconds, `f_min` and `f_max` in Hz, `idx`, `freqf` in MHz,
                `conventions` and `rng`.
        """
        intrinsic_noise.add_named_noise(self, "red_noise", spectrum, f_psd, None, kwargs)

    def add_dm_noise(
        self, spectrum: Spectrum = "powerlaw", f_psd: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        """As `add_red_noise`, times (1400 MHz / nu)^2, on `custom_model["DM"]` bins."""
        intrinsic_noise.add_named_noise(self, "dm_gp", spectrum, f_psd, None, kwargs)

    def add_chromatic_noise(
        self, spectrum: Spectrum = "powerlaw", f_psd: ArrayLike | None = None, **kwargs: Any
    ) -> None:
        """As `add_red_noise`, times (1400 MHz / nu)^4, on `custom_model["Sv"]` bins."""
        intrinsic_noise.add_named_noise(self, "chrom_gp", spectrum, f_psd, None, kwargs)

    def add_system_noise(
        self,
        backend: str | None = None,
        components: int | None = None,
        spectrum: Spectrum = "powerlaw",
        f_psd: ArrayLike | None = None,
        **kwargs: Any,
    ) -> None:
        """As `add_red_noise`, in one backend's TOAs alone, on 30 bins by default."""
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
        """Add noise with the table `psd` (s^2/Hz) at `f_psd` (Hz), times (freqf / nu)^idx.

        It is recorded as `signal`, or `<backend>_<signal>`, and replaces one of that name. Noises
        with no name are numbered instead. `spectrum` is only a label, as in fakepta.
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
        """Add a circular binary, by enterprise_extensions' evolving waveform.

        Angles are in radians, the chirp mass in solar masses and the frequency in Hz. The defaults
        of the keywords are fakepta's, and are rarely what a new script wants.

        Args:
            p_dist: The pulsar lies this many errors beyond its distance; 0 puts it at `pdist[0]`.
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
        """Add `waveform(toas=toas, **kwargs)`, in seconds, under the function's name.

        Wideband TOAs measure the part of it that goes as 1 / frequency^2, if one of `kwargs` is
        the pulsar's `freqs`.
        """
        name = getattr(waveform, "__name__", "deterministic")
        delay = waveforms.checked_delay(self, name, waveform(toas=self.toas.copy(), **kwargs))
        dm = waveforms.measured_dm(self, name, delay, waveform, kwargs)
        injection.add_call(self, name, delay, kwargs, dm)

    def fit_timing_model(self) -> None:
        """Make the residuals post-fit: subtract the weighted least-squares fit of `Mmat`.

        The weights follow EFAC and EQUAD. Wideband DM measurements take part, and become post-fit
        too. `remove_signal("timing_fit")` undoes the fit.
        """
        timing_fit.TimingFit(self).apply(self)

    def make_ideal(self) -> None:
        """Zero the residuals and forget every signal. Values that you set in `noisedict` stay."""
        keep_values_in_force(self)
        injection.clear(self)

    def reconstruct_signal(
        self, signals: Iterable[str] | str | None = None, freqf: float = REFERENCE_MHZ
    ) -> Floats:
        """The sum in seconds of the named signals; by default, of all in `signal_model`.

        "white_noise" and "timing_fit" can be named too. A signal remembers its reference
        frequency, so `freqf` (MHz) matters only for one that fakepta itself injected.
        """
        return injection.rebuild(self, signals, freqf)

    def remove_signal(
        self, signals: Iterable[str] | str | None = None, freqf: float = REFERENCE_MHZ
    ) -> None:
        """Subtract what `reconstruct_signal` gives for these arguments, and forget it."""
        keep_values_in_force(self)
        injection.remove(self, signals, freqf)

    def make_time_correlated_noise_cov(
        self, signal: str = "", freqf: float = REFERENCE_MHZ
    ) -> Floats:
        """The (TOAs, TOAs) covariance in s^2 of one injected stochastic signal."""
        records = state.field_records(self)
        _checks.choice(f"signal in {self.name}:", signal, records)
        noise = records[signal].noise(Toas(self), freqf)
        if noise is None:
            raise InputError(
                f"The record of {signal} does not fix its covariance; use a Sampler's."
            )
        return noise.dense()

    def make_noise_covariance_matrix(self) -> tuple[Floats, Floats]:
        """The white variance of each TOA, and the covariance of the intrinsic noises, in s^2."""
        white = state.white(self).noise(Toas(self))
        return white.diagonal, self._intrinsic_noise().dense()

    def _intrinsic_noise(self) -> NoiseMatrix:
        total = NoiseMatrix(np.zeros(len(self.toas)))
        for record in state.records(self).values():
            noise = record.noise(Toas(self)) if record.is_noise else None
            if noise is not None:
                total = total + noise
        return total

    def draw_noise_model(self, residuals: ArrayLike | None = None, *, rng: Rng = None) -> Floats:
        """A draw of the white and intrinsic noise, in seconds.

        Given `residuals`, it is instead the expected time-correlated part of them.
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
