"""Independent calculations and small builders that several test files use."""

import copy
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fakepta_gwb as fg

DAY = 86400.0
YEAR = 365.25 * DAY
T15 = 15 * YEAR
START = 53000 * DAY
LAW = {"log10_A": -15.0, "gamma": 13 / 3}
ROOT = Path(__file__).parent.parent
REAL_DATA = ROOT.parent / "shared" / "data"
REAL_FILES = sorted(REAL_DATA.glob("*/*.feather"))
needs_real_data = pytest.mark.skipif(not REAL_FILES, reason="no real pulsars in ../shared/data")


def reference(name):
    """Values computed outside this project, by high-precision or direct integration."""
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def power_law(f, log10_A=-15.0, gamma=13 / 3):
    return 10 ** (2 * log10_A) / (12 * np.pi**2) * (f * YEAR) ** -gamma * YEAR**3


def dense_rule(low, high, breaks=(), panels=200):
    """Many short Gauss-Legendre panels: slow, and nothing like the package's rule."""
    edges = [np.geomspace(low, high, panels), np.linspace(low, high, panels), breaks]
    edges = np.unique(np.concatenate(edges))
    x, w = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def kernel(first, second, f, power):
    """The integral of S(f) exp(2 pi i f (t' - t)): cosine part real, sine part imaginary."""
    origin = first.min()
    left, right = (np.exp(2j * np.pi * np.outer(t - origin, f)) for t in (first, second))
    return (left.conj() * power) @ right.T


def hd_matrix(positions):
    y = (1 - positions @ positions.T) / 2 + np.eye(len(positions))
    matrix = 0.5 - y / 4 + 1.5 * y * np.log(y)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def random_directions(count, seed):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def bare_pulsars(positions, toas=(START, START + T15)):
    """The least a Sampler needs, all with the same TOAs."""
    return [
        SimpleNamespace(name=f"P{i}", pos=np.array(pos, float), toas=np.array(toas))
        for i, pos in enumerate(positions)
    ]


def assert_close(actual, expected, tolerance):
    """Equal to `tolerance` of the expected rms, which must not be zero."""
    scale = np.sqrt(np.mean(np.abs(expected) ** 2))
    assert scale > 0 and np.shape(actual) == np.shape(expected)
    assert np.abs(np.asarray(actual) - expected).max() <= tolerance * scale


def assert_covariance(draws, covariance):
    """The rows of `draws` have this covariance, entry by entry, within 5 sampling errors."""
    variances = covariance.diagonal()
    error = np.sqrt((np.outer(variances, variances) + covariance**2) / len(draws))
    assert (np.abs(draws.T @ draws / len(draws) - covariance) < 5 * error).all()


def assert_unit_chi_squared(value, count):
    assert abs(value / count - 1) < 4.5 * np.sqrt(2 / count)


def snapshot(psrs):
    return [copy.deepcopy(vars(psr)) for psr in psrs]


def assert_unchanged(psrs, before):
    np.testing.assert_equal([vars(psr) for psr in psrs], before)


def enterprise_white_chi_squared(psr, noisedict, equad, ecorr):
    """r N^-1 r under enterprise's own noise matrix, built without this package."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, white_signals

    fixed, split = parameter.Constant, selections.Selection(selections.by_backend)
    t2equad = fixed() if equad == "t2equad" else None
    model = gp_signals.TimingModel()
    model += white_signals.MeasurementNoise(fixed(), t2equad, selection=split)
    if equad == "tnequad":
        model += white_signals.TNEquadNoise(fixed(), selection=split)
    if ecorr:
        model += white_signals.EcorrKernelNoise(fixed(), split, method="sherman-morrison")
    pta = signal_base.PTA([model(psr)])
    pta.set_default_params(noisedict)
    return pta.get_rNr_logdet({})[0][0]


def read_with_enterprise(folder):
    from enterprise.pulsar import FeatherPulsar

    return [FeatherPulsar.read_feather(str(path)) for path in sorted(folder.glob("*.feather"))]


def simple_pulsar(toas=None, **options):
    toas = START + np.linspace(0, T15, 200) if toas is None else toas
    return fg.Pulsar(toas, options.pop("toaerr", 1e-6), 1.0, 2.0, **{"rng": 0} | options)
