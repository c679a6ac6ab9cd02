"""Turn holodeck's output files into the arguments of a `Population`.

The keys of a file show which kind of output it is:

- `vals` and `weights` are a sample of binaries, and how many of each there are.
- `hc_ss` and `hc_bg` are the characteristic strains of each bin's loudest binaries and of all the
  others. `sspar` may add the masses and redshifts of the loud ones.
- `gwb` is the characteristic strain of the whole background.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Floats
from ...constants import Msun
from ...errors import listing, warn
from ...model.binned import checked_edges, midpoints
from .array_files import ArrayFile

# holodeck's flat cosmology
_HUBBLE_CONSTANT = 69.33  # km/s/Mpc
_OMEGA_MATTER = 0.288

_NO_REDSHIFT = -1  # marks binaries that have not reached their frequency by today
_LIGHTEST_GRAMS = 1e35  # 50 suns
_HEAVIEST_GRAMS = 1e47  # 5e13 suns
_MEAN_STRAIN_SQUARED = 1.6  # h_s^2 / h^2, where h_s is the strain averaged over orientations


def population_arguments(
    file: ArrayFile, realisation: int, sample: int, user_edges: ArrayLike | None = None
) -> dict[str, Any]:
    """The keyword arguments of the `Population` in one of holodeck's files.

    Args:
        file: The open file.
        realisation: Which of the file's realisations to take, from 0.
        sample: Which of the models of a combined library to take, from 0.
        user_edges: The edges of the bins in Hz. If they are given, the file's are not looked at.
    """
    if "fail" in file.keys:
        raise file.error("it records a failed holodeck run (the key 'fail'). Use another sample.")
    edges = _edges_in_file(file) if user_edges is None else checked_edges(user_edges)

    if {"vals", "weights"} <= file.keys:
        if sample:
            raise file.error("it holds the rows of one model, so sample must be 0.")
        return _sampled_binaries(file, realisation) | {"edges": edges}

    has_loud_binaries = {"hc_ss", "hc_bg"} <= file.keys
    if not has_loud_binaries and "gwb" not in file.keys:
        keys = listing(map(repr, sorted(file.keys))) or "none"
        raise file.error(
            "a population has hc_ss and hc_bg, or gwb, or vals and weights, or a column "
            f"log10_fgw. The keys here are {keys}."
        )
    if edges is None:
        raise file.error("its bins need fobs_edges, fobs_orb_edges or fobs. Or give edges.")

    arrays = _BinnedArrays(file, edges, realisation, sample)
    if has_loud_binaries:
        binaries = _loud_binaries(arrays)
        unresolved_hc = arrays.strain("hc_bg", 2)
    else:
        binaries = {"log10_fgw": [], "log10_h": []}
        unresolved_hc = arrays.strain("gwb", 2)
    return binaries | {"edges": edges, "unresolved_hc": unresolved_hc}


class _BinnedArrays:
    """Reads one realisation from arrays that have an axis of bins and then one of realisations."""

    def __init__(self, file: ArrayFile, edges: Floats, realisation: int, sample: int) -> None:
        self.file = file
        self.edges = edges
        self.realisation = realisation
        self.sample = sample

    def read(self, key: str, dimensions: int, bin_axis: int = 0) -> Floats:
        """An array without its axis of realisations, which is one of its `dimensions`."""
        values = self.file.read(key, dimensions, self.sample)
        n_bins, n_realisations = values.shape[bin_axis : bin_axis + 2]
        expected_bins = len(self.edges) - 1
        if n_bins != expected_bins:
            raise self.file.error(f"{key} has {n_bins} bins, and the edges make {expected_bins}.")
        _check_realisation(self.file, self.realisation, n_realisations)
        return values.take(self.realisation, axis=bin_axis + 1)

    def strain(self, key: str, dimensions: int) -> Floats:
        """An array of characteristic strains, which must be finite and not negative."""
        hc = self.read(key, dimensions)
        if not (np.isfinite(hc) & (hc >= 0)).all():
            raise self.file.error(f"{key} holds NaN or a negative strain, as after a failed run.")
        return hc


def _check_realisation(file: ArrayFile, realisation: int, count: int) -> None:
    if realisation >= count:
        raise file.error(f"there is no realisation {realisation}; they are 0 to {count - 1}.")


def _loud_binaries(arrays: _BinnedArrays) -> dict[str, Any]:
    """The rows for the binaries in `hc_ss`. Each is put at the midpoint of its bin."""
    file = arrays.file
    hc = arrays.strain("hc_ss", 3)  # (bins, binaries), with 0 where a bin has no more binaries
    is_binary = hc > 0
    bin_indices = np.nonzero(hc)[0]
    f = midpoints(arrays.edges)[bin_indices]
    widths = np.diff(arrays.edges)[bin_indices]

    # One binary has hc^2 = h_s^2 f / width.
    h = hc[is_binary] * np.sqrt(widths / (_MEAN_STRAIN_SQUARED * f))
    arguments = {"log10_fgw": np.log10(f), "log10_h": np.log10(h), "loudest": None}

    if "sspar" in file.keys:
        properties = arrays.read("sspar", 4, bin_axis=1)
        if properties.shape != (4, *hc.shape):
            raise file.error("sspar needs mass, q and two redshifts for each entry of hc_ss.")
        mass, mass_ratio, _, emission_redshift = properties[:, is_binary]
        arguments["log10_mc"] = _loud_chirp_masses(file, mass, mass_ratio, emission_redshift)
    return arguments


def _edges_in_file(file: ArrayFile) -> Floats | None:
    """The GW frequencies of the bins' edges, in Hz. If two keys give them, those must agree."""
    versions = []
    if "fobs_edges" in file.keys:
        versions.append(file.read("fobs_edges", 1))
    if "fobs_orb_edges" in file.keys:
        versions.append(2 * file.read("fobs_orb_edges", 1))
    if not versions and "fobs" in file.keys:
        versions.append(_edges_around(file, file.read("fobs", 1)))
    if not versions:
        return None

    edges, *others = versions
    for other in others:
        if other.shape != edges.shape or not np.allclose(other, edges, rtol=1e-6, atol=0):
            raise file.error("fobs_edges are GW frequencies, and must be twice fobs_orb_edges.")
    return checked_edges(edges)


def _edges_around(file: ArrayFile, centres: Floats) -> Floats:
    """The edges of bins that are 1/T wide, from their centres.

    T is the file's `dur`. Libraries before holodeck 1.4 lack it, so their centres must be at k/T.
    """
    if "dur" in file.keys:
        duration = float(file.read("dur", 0))
        is_valid = centres.size and duration > 0 and np.allclose(np.diff(centres) * duration, 1)
        if not is_valid:
            raise file.error("fobs must be the midpoints in Hz of bins 1/dur wide, with dur in s.")
        width = 1 / duration
    else:
        steps = np.diff(centres, prepend=0.0)
        is_valid = centres.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-4, atol=0)
        if not is_valid:
            raise file.error("fobs are not at k/T, so its bins are unknown. Give edges, in Hz.")
        width = centres[-1] / len(centres)
    return np.append(centres, centres[-1] + width) - width / 2


def _weights(file: ArrayFile, realisation: int) -> Floats:
    """The number of binaries in each row of `vals`, in one realisation."""
    if file.dimensions("weights") == 1:
        if realisation:
            raise file.error("it holds one set of weights, so realisation must be 0.")
        return file.read("weights", 1)
    weights = file.read("weights", 2)
    _check_realisation(file, realisation, weights.shape[1])
    return weights[:, realisation]


def _sampled_binaries(file: ArrayFile, realisation: int) -> dict[str, Any]:
    """The rows for the binaries in `vals`, without those that are absent or do not yet emit."""
    values = file.read("vals", 2)
    weights = _weights(file, realisation)
    if values.shape != (4, len(weights)):
        raise file.error(f"vals has the shape {values.shape}; it needs (4, {len(weights)}).")

    is_emitting = (weights != 0) & (values[2] != _NO_REDSHIFT)
    mass, mass_ratio, z, f = values[:, is_emitting]
    if not ((z > 0) & (z < 1000) & (f > 0)).all():
        raise file.error("vals must be mass, q, redshift and frequency, the last two above 0.")

    distances = _luminosity_distances(z)
    return {
        "log10_fgw": np.log10(f),
        "log10_dist": np.log10(distances),
        "weights": weights[is_emitting],
        "log10_mc": _log10_chirp_mass(file, mass, mass_ratio, z),
    }


def _luminosity_distances(z: Floats) -> Floats:
    """The distances in Mpc. Many rows share a redshift, so each redshift is computed once."""
    from astropy.cosmology import FlatLambdaCDM

    if not z.size:
        return z
    distinct_z, indices = np.unique(z, return_inverse=True)
    cosmology = FlatLambdaCDM(_HUBBLE_CONSTANT, _OMEGA_MATTER)
    return cosmology.luminosity_distance(distinct_z).value[indices]


def _loud_chirp_masses(file: ArrayFile, grams: Floats, ratio: Floats, z: Floats) -> Floats | None:
    """log10_mc of the loud binaries. It is -inf for one with no redshift, or None if none has."""
    has_z = z != _NO_REDSHIFT
    log10_mc = np.full(len(z), -np.inf)
    log10_mc[has_z] = _log10_chirp_mass(file, grams[has_z], ratio[has_z], z[has_z])
    if not has_z.all():
        warn(
            f"{file.path}: sspar has no redshift of emission for {np.sum(~has_z)} of the "
            f"{len(z)} loud binaries. They keep their strain, and do not evolve."
        )
    return log10_mc if has_z.any() else None


def _log10_chirp_mass(file: ArrayFile, grams: Floats, ratio: Floats, z: Floats) -> Floats:
    """log10 of the observed chirp mass in suns, from the total mass in the rest frame."""
    is_plausible = (grams >= _LIGHTEST_GRAMS) & (grams <= _HEAVIEST_GRAMS)
    if not is_plausible.all():
        bad_mass = grams[~is_plausible][0]
        raise file.error(f"a mass is {bad_mass:g}. holodeck's are in grams: 2e42 is 1e9 suns.")
    if not ((ratio > 0) & (ratio <= 1 + 1e-9) & (z >= 0)).all():
        raise file.error("a mass ratio q is outside 0 to 1, or a redshift is negative.")

    solar_mass_in_grams = 1e3 * Msun
    chirp_mass = grams / solar_mass_in_grams * ratio**0.6 / (1 + ratio) ** 1.2
    return np.log10(chirp_mass * (1 + z))
