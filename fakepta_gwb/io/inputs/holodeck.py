"""holodeck's outputs, told apart by their keys, as the arguments of a `Population`."""

from typing import Any

import numpy as np

from ..._checks import Floats
from ...constants import Msun
from ...errors import listing, warn
from ...model.binned import checked_edges, midpoints
from .array_files import ArrayFile

_HUBBLE, _MATTER = 69.33, 0.288  # holodeck's flat cosmology
_NO_REDSHIFT = -1  # marks binaries that have not reached their frequency by today
_GRAMS = (1e35, 1e47)  # 50 to 5e13 suns
_MEAN_STRAIN_SQUARED = 1.6  # h_s^2 / h^2


def population_arguments(
    file: ArrayFile, realisation: int, sample: int, given_edges: Any = None
) -> dict[str, Any]:
    """`given_edges` take the place of the file's own, which are then not looked at."""
    if "fail" in file.keys:
        raise file.error("it records a failed holodeck run (the key 'fail'). Use another sample.")
    edges = _edges(file) if given_edges is None else checked_edges(given_edges)
    if {"vals", "weights"} <= file.keys:
        if sample:
            raise file.error("it holds the rows of one model, so sample must be 0.")
        return _sampled(file, realisation) | {"edges": edges}
    if not ({"hc_ss", "hc_bg"} <= file.keys or "gwb" in file.keys):
        raise file.error(
            "a population has hc_ss and hc_bg, or gwb, or vals and weights, or a column "
            "log10_fgw. The keys here are "
            f"{listing(map(repr, sorted(file.keys))) or 'none'}."
        )
    if edges is None:
        raise file.error("its bins need fobs_edges, fobs_orb_edges or fobs. Or give edges.")

    def read(key: str, dimensions: int, bin_axis: int = 0) -> Floats:
        values = file.read(key, dimensions, sample)
        bins, count = values.shape[bin_axis : bin_axis + 2]
        if bins != len(edges) - 1:
            raise file.error(f"{key} has {bins} bins, and the edges make {len(edges) - 1}.")
        if realisation >= count:
            raise file.error(f"there is no realisation {realisation}; they are 0 to {count - 1}.")
        values = values.take(realisation, bin_axis + 1)
        if key != "sspar" and not (np.isfinite(values) & (values >= 0)).all():
            raise file.error(f"{key} holds NaN or a negative strain, as after a failed run.")
        return values

    if "hc_ss" not in file.keys or "hc_bg" not in file.keys:
        return {"log10_fgw": [], "log10_h": [], "edges": edges, "unresolved_hc": read("gwb", 2)}
    loud = read("hc_ss", 3)
    bins, filled = np.nonzero(loud)[0], loud > 0
    f, widths = midpoints(edges)[bins], np.diff(edges)[bins]
    h = loud[filled] * np.sqrt(widths / (_MEAN_STRAIN_SQUARED * f))
    arguments = {"log10_fgw": np.log10(f), "log10_h": np.log10(h), "loudest": None}
    if "sspar" in file.keys:
        if (properties := read("sspar", 4, bin_axis=1)).shape != (4, *loud.shape):
            raise file.error("sspar needs mass, q and two redshifts for each entry of hc_ss.")
        arguments["log10_mc"] = _loud_masses(file, *properties[:, filled][[0, 1, 3]])
    return arguments | {"edges": edges, "unresolved_hc": read("hc_bg", 2)}


def _edges(file: ArrayFile) -> Floats | None:
    """The GW frequencies of the bins' edges, by every key that gives them."""
    found = {}
    for key, factor in (("fobs_edges", 1), ("fobs_orb_edges", 2)):
        if key in file.keys:
            found[key] = factor * file.read(key, 1)
    if not found and "fobs" in file.keys:
        found["fobs"] = _edges_around(file, file.read("fobs", 1))
    if not found:
        return None
    first, *others = found.values()
    if any(o.shape != first.shape or not np.allclose(o, first, 1e-6, 0) for o in others):
        raise file.error("fobs_edges are GW frequencies, and must be twice fobs_orb_edges.")
    return checked_edges(first)


def _edges_around(file: ArrayFile, centres: Floats) -> Floats:
    """Those of bins 1/T wide. Libraries before holodeck 1.4 do not give T, which is `dur`."""
    if "dur" in file.keys:
        duration = float(file.read("dur", 0))
        if not (centres.size and duration > 0) or not np.allclose(np.diff(centres) * duration, 1):
            raise file.error("fobs must be the midpoints in Hz of bins 1/dur wide, with dur in s.")
        width = 1 / duration
    else:
        steps = np.diff(centres, prepend=0.0)
        if not (centres.size and steps[0] > 0 and np.allclose(steps, steps[0], 1e-4, 0)):
            raise file.error("fobs are not at k/T, so its bins are unknown. Give edges, in Hz.")
        width = centres[-1] / len(centres)
    return np.append(centres, centres[-1] + width) - width / 2


def _weights(file: ArrayFile, realisation: int) -> Floats:
    """One realisation's number of binaries in each row."""
    if file.dimensions("weights") == 1:
        if realisation:
            raise file.error("it holds one set of weights, so realisation must be 0.")
        return file.read("weights", 1)
    weights = file.read("weights", 2)
    if realisation >= weights.shape[1]:
        last = weights.shape[1] - 1
        raise file.error(f"there is no realisation {realisation}; they are 0 to {last}.")
    return weights[:, realisation]


def _sampled(file: ArrayFile, realisation: int) -> dict[str, Any]:
    from astropy.cosmology import FlatLambdaCDM

    values, weights = file.read("vals", 2), _weights(file, realisation)
    if values.shape != (4, len(weights)):
        raise file.error(f"vals has the shape {values.shape}; it needs (4, {len(weights)}).")
    emitting = (weights != 0) & (values[2] != _NO_REDSHIFT)
    (mass, ratio, z, f), weights = values[:, emitting], weights[emitting]
    if not ((z > 0) & (z < 1000) & (f > 0)).all():
        raise file.error("vals must be mass, q, redshift and frequency, the last two above 0.")
    redshifts, places = np.unique(z, return_inverse=True)
    cosmology = FlatLambdaCDM(_HUBBLE, _MATTER)
    distances = cosmology.luminosity_distance(redshifts).value[places] if z.size else z
    rows = {"log10_fgw": np.log10(f), "log10_dist": np.log10(distances), "weights": weights}
    return rows | {"log10_mc": _log10_chirp_mass(file, mass, ratio, z)}


def _loud_masses(file: ArrayFile, mass: Floats, ratio: Floats, z: Floats) -> Floats | None:
    known, result = z != _NO_REDSHIFT, np.full(len(z), -np.inf)
    result[known] = _log10_chirp_mass(file, mass[known], ratio[known], z[known])
    if not known.all():
        warn(
            f"{file.path}: sspar has no redshift of emission for {np.sum(~known)} of the "
            f"{len(z)} loud binaries. They keep their strain, and do not evolve."
        )
    return result if known.any() else None


def _log10_chirp_mass(file: ArrayFile, grams: Floats, ratio: Floats, z: Floats) -> Floats:
    """The observed one in suns, from the total mass in the rest frame."""
    if (bad := np.flatnonzero(~((grams >= _GRAMS[0]) & (grams <= _GRAMS[1])))).size:
        raise file.error(f"a mass is {grams[bad[0]]:g}. holodeck's are in grams: 2e42 is 1e9 suns.")
    if not ((ratio > 0) & (ratio <= 1 + 1e-9) & (z >= 0)).all():
        raise file.error("a mass ratio q is outside 0 to 1, or a redshift is negative.")
    return np.log10(grams / (1e3 * Msun) * ratio**0.6 / (1 + ratio) ** 1.2 * (1 + z))
