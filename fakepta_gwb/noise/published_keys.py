"""The names that collaborations give their noise terms, and the signal that each stands for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..signals.bands import BandNoise, FlagNoise, GroupNoise
from ..signals.base import Signal
from ..signals.ecorr import Ecorr, FlagEcorr
from ..signals.events import AnnualSinusoid, ExponentialDip, GaussianEvent
from ..signals.processes import RedNoise
from ..signals.solar_wind import SolarWind, SolarWindNoise

_POWER_LAW = ("log10_A", "gamma")
_EVENT = ("log10_Amp", "t0")

# The lowest and highest radio frequency, in MHz, of each band of ECORR in the PPTA's DR3.
_DR3_BANDS = {"40CM": (None, 960), "20CM": (960, 2048), "10CM": (2048, 4032), "all": (None, None)}
# The same for each band noise, followed by which of the two edges belongs to the band.
_BANDS = {
    "band_noise_low": (None, 960, "right"),
    "band_noise_mid_mid": (960, 2048, "neither"),
    "band_noise_high_high": (2048, None, "left"),
    "low_band_noise_low": (None, 1284, "right"),
    "high_band_noise_high": (1284, None, "neither"),
}
_NUMBER = r"\d+(?:\.\d+)?"

# Makes a signal from the match of its name, its arguments, and whether the values are from DR3.
Maker = Callable[[re.Match[str], dict[str, Any], bool], Signal]


@dataclass(frozen=True)
class Kind:
    """One kind of noise term in published dictionaries.

    Attributes:
        pattern: A regular expression for the names of such terms.
        needed: The parameters that the dictionary must give.
        make: The function that makes the signal.
        optional: The parameters that the dictionary may give.
        dr3_days: In the PPTA's DR3, the process has one bin for each so many days of the span.
    """

    pattern: str
    needed: tuple[str, ...]
    make: Maker
    optional: tuple[str, ...] = ()
    dr3_days: float | None = None

    @property
    def is_process(self) -> bool:
        """Whether the term is time-correlated noise with a power-law spectrum."""
        return self.needed == _POWER_LAW


def _plain(kind: type[Signal]) -> Maker:
    """The maker of a signal that takes the dictionary's values, and the keyword `name`."""
    return lambda match, values, dr3: kind(**values)


def _event(kind: type[Signal]) -> Maker:
    """The maker of an event, whose chromatic index is a parameter, part of its name, or else 2."""

    def make(match: re.Match[str], values: dict[str, Any], dr3: bool) -> Signal:
        default_idx = float(match.groupdict().get("idx") or 2)
        arguments = {"idx": default_idx, "free_idx": "idx" in values} | values
        return kind(**arguments)

    return make


def _band(match: re.Match[str], values: dict[str, Any], dr3: bool) -> Signal:
    low, high, closed = _BANDS[match["name"]]
    return BandNoise(low, high, closed=closed, **values)


def _band_between(match: re.Match[str], values: dict[str, Any], dr3: bool) -> Signal:
    return BandNoise(float(match["low"]), float(match["high"]), whole_span=True, **values)


def _band_ecorr(match: re.Match[str], values: dict[str, Any], dr3: bool) -> Signal:
    band = match["name"].split("_")[2]
    low, high = _DR3_BANDS[band]
    return Ecorr(low=low, high=high, uwl=match["name"].endswith("_uwl"), **values)


def _group_ecorr(match: re.Match[str], values: dict[str, Any], dr3: bool) -> Signal:
    selector = "group" if dr3 else "backend"
    arguments: dict[str, Any] = {selector: match["group"]} | values
    return Ecorr(**arguments)


# A mock's dictionary has `gp_sw_log_spacing` if its solar wind has the PPTA's frequencies.
LOG_SPACING = "log_spacing"

FLAG_ECORR = Kind(
    "flag_ecorr_(?P<flag>[^=]+)=(?P<value>.+)",
    ("log10_ecorr",),
    lambda match, values, _: FlagEcorr(flag=match["flag"], value=match["value"], **values),
)

KINDS = (
    Kind("hf_noise", _POWER_LAW, _plain(RedNoise), dr3_days=30),
    Kind("|".join(_BANDS), _POWER_LAW, _band, dr3_days=60),
    Kind(
        rf"band_noise_(?P<low>{_NUMBER})_(?P<high>{_NUMBER})",
        _POWER_LAW,
        _band_between,
        dr3_days=60,
    ),
    Kind(
        "group_noise_(?P<group>.+)",
        _POWER_LAW,
        lambda match, values, dr3: GroupNoise(match["group"], exact=not dr3, **values),
    ),
    Kind(
        "flag_noise_(?P<flag>[^=]+)=(?P<value>.+)",
        _POWER_LAW,
        lambda match, values, _: FlagNoise(match["flag"], match["value"], **values),
    ),
    FLAG_ECORR,
    Kind("gp_sw", _POWER_LAW, _plain(SolarWindNoise), (LOG_SPACING,), dr3_days=60),
    Kind("basis_ecorr_(?:[124]0CM(?:_uwl)?|all_uwl|all_dr2)", ("log10_ecorr",), _band_ecorr),
    Kind("basis_ecorr_(?:group_)?(?P<group>.+)", ("log10_ecorr",), _group_ecorr),
    Kind(
        rf"dmexp(?:_.+)?|magnexp(?:_\d+)?|\d+_magnexp_|expd-(?P<idx>{_NUMBER})_\d+_\d+",
        (*_EVENT, "log10_tau"),
        _event(ExponentialDip),
        ("idx", "sign_param"),
    ),
    Kind("dm1yr|dm_s1yr|chrom1yr", ("log10_Amp", "phase"), _event(AnnualSinusoid), ("idx",)),
    Kind(
        "dmgauss",
        ("log10_Amp", "epoch", "log10_sigma"),
        _event(GaussianEvent),
        ("idx", "sign_param"),
    ),
    Kind("dm_gauss_|chrom_bump", (*_EVENT, "sigma"), _event(GaussianEvent), ("idx", "sign_param")),
)
_SOLAR_WIND = Kind("solar_wind", ("n_earth",), _plain(SolarWind))


@lru_cache(maxsize=4096)
def parse(key: str) -> tuple[Kind, re.Match[str], str] | None:
    """Split a key, given without the pulsar's name, into a term and one of its parameters.

    Returns:
        The kind of term, the match of the term's name, and the parameter; None for other keys.
    """
    if key in ("n_earth", "n_earth_n_earth"):
        match = re.match("(?P<name>.*)", _SOLAR_WIND.pattern)
        assert match is not None
        return _SOLAR_WIND, match, "n_earth"

    for kind in KINDS:
        parameters = [*kind.needed, *kind.optional]
        if kind.is_process:
            parameters.append("components")
        for parameter in parameters:
            name = key.removesuffix(f"_{parameter}")
            if name == key:
                continue
            match = re.fullmatch(f"(?P<name>{kind.pattern})", name)
            if match:
                return kind, match, parameter
    return None


def is_ecorr_term(key: str) -> bool:
    """Whether a key with a white noise's ending may be that of an ECORR by band, group or flag."""
    return "basis_ecorr" in key or "flag_ecorr" in key


def is_dr3(name: str, noisedict: Mapping[str, Any]) -> bool:
    """Whether these are values of the PPTA's DR3, which alone has ECORRs for its UWL receiver."""
    return any(f"{name}_basis_ecorr_{band}_uwl_log10_ecorr" in noisedict for band in _DR3_BANDS)


def is_meerkat(name: str, noisedict: Mapping[str, Any]) -> bool:
    """Whether these are MeerKAT's values, as the name of its backend shows."""
    return any(str(key).startswith(f"{name}_KAT_MKBF") for key in noisedict)
