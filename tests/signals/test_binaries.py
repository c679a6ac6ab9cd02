"""One binary, and sums of many."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import START, T15, YEAR, assert_close, random_directions, reference

import fakepta_gwb as fg
from fakepta_gwb.signals import Binary, Population, Toas

REFERENCE = reference("binaries")
SOURCE = {"cos_gwtheta": 0.3, "gwphi": 2.0, "cos_inc": -0.45, "psi": 0.7, "phase0": 1.1}
SOURCE |= {"log10_fgw": -7.8, "log10_mc": 9.3, "log10_h": -13.8}
QUIET = {"white": "none", "red": "none"}


def delays(psrs, signals, **options):
    return [psr.residuals for psr in fg.mock_array(psrs, signals, **QUIET, **options)]


def catalogue(count, seed=0, top=-7.2):
    rng = np.random.default_rng(seed)
    ranges = {"cos_gwtheta": (-1, 1), "gwphi": (0, 6.28), "cos_inc": (-1, 1), "psi": (0, 3.14)}
    ranges |= {"phase0": (0, 6.28), "log10_fgw": (-9, top), "log10_mc": (8, 9.5)}
    return {k: rng.uniform(*v, count) for k, v in (ranges | {"log10_h": (-16, -15)}).items()}


@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_the_reference_values(case):
    for pulsar, expected in zip(REFERENCE["pulsars"], case["delays"], strict=True):
        psr = Toas(SimpleNamespace(name="P", toas=np.array(REFERENCE["toas"]), **pulsar))
        error = Binary(**case["binary"]).mean(psr) - expected
        assert np.abs(error).max() < 1e-9 * np.abs(case["delays"]).max()


@pytest.mark.parametrize("psrTerm", [True, False])
@pytest.mark.parametrize("evolve", [True, False])
def test_it_is_cw_delay(enterprise, psrTerm, evolve):
    from enterprise_extensions.deterministic import cw_delay

    psrs = fg.make_array(3, Tobs=[15, 10, 5], rng=0)
    options = SOURCE | {"psrTerm": psrTerm, "evolve": evolve, "log10_h": None, "log10_dist": 2.0}
    offsets = {psrs[1].name: -1.5}
    for psr, delay in zip(psrs, delays(psrs, Binary(**options, p_dist=offsets)), strict=True):
        more = {"p_dist": offsets.get(psr.name, 0), "tref": psrs[0].toas.min()}
        assert_close(delay, cw_delay(psr.toas.copy(), psr.pos, psr.pdist, **options, **more), 2e-9)


def test_the_likelihood_of_enterprise_extensions_peaks_at_the_source(enterprise):
    from enterprise.signals import gp_signals, parameter, signal_base, white_signals
    from enterprise_extensions import deterministic
    from scipy.optimize import minimize

    psrs = fg.make_array(8, ntoas=120, noisedict={"efac": 1.0}, rng=2)
    mock = fg.mock_array(psrs, Binary(**SOURCE, psrTerm=False), **QUIET)
    ranges = {"log10_fgw": (-9, -7), "cos_gwtheta": (-1, 1), "gwphi": (0, 2 * np.pi)}
    free = {key: parameter.Uniform(*ends)(key) for key, ends in ranges.items()}
    wave = deterministic.cw_delay(**SOURCE | free, evolve=True, tref=psrs[0].toas.min())
    model = gp_signals.MarginalizingTimingModel(use_svd=True) + deterministic.CWSignal(wave)
    model += white_signals.MeasurementNoise(parameter.Constant(1.0))
    pta = signal_base.PTA([model(psr) for psr in mock])

    def cost(values):
        return -pta.get_lnlikelihood(dict(zip(ranges, values, strict=True)))

    truth = [SOURCE[key] for key in ranges]
    start = min(([f, *truth[1:]] for f in np.arange(-8.505, -7.3, 0.01)), key=cost)
    places = [[start[0], c, p] for c in np.arange(-0.9, 1, 0.2) for p in np.arange(0.2, 6.2, 0.4)]
    peak = minimize(cost, min(places, key=cost), method="Nelder-Mead", bounds=ranges.values())
    assert np.all(np.abs(peak.x - truth) < [1e-4, 1e-3, 1e-3])  # no noise was drawn


def test_the_pulsar_term_outlives_a_merger():
    psrs, source = fg.make_array(2, rng=0), SOURCE | {"log10_mc": 10.0, "log10_fgw": -7.1}
    seconds = 5 / 256 * (4.925490947e-6 * 1e10) ** (-5 / 3) * (np.pi * 10**-7.1) ** (-8 / 3)
    assert YEAR < seconds < T15
    with pytest.warns(fg.FakeptaGWBWarning, match=f"MJD {(START + seconds) / 86400:.0f}") as said:
        both = delays(psrs, Binary(**source))[0]
    with pytest.warns(fg.FakeptaGWBWarning):
        earth = delays(psrs, Binary(**source, psrTerm=False))[0]
    late = psrs[0].toas > START + seconds
    assert len(said) == 1 and earth[~late].all() and not earth[late].any() and both[late].all()


def test_a_source_behind_a_pulsar_gives_nothing():
    psrs = fg.make_array([[0, 0, 1.0]], rng=0)
    for psrTerm in (True, False):
        assert not delays(psrs, Binary(**SOURCE | {"cos_gwtheta": 1.0}, psrTerm=psrTerm))[0].any()


@pytest.mark.filterwarnings("ignore:.*merge")
@pytest.mark.parametrize("evolve", [True, False])
@pytest.mark.parametrize("tref", [None, START + 20 * YEAR])
def test_a_sum_on_nodes_is_the_sum_at_the_toas(evolve, tref):
    psrs = fg.make_array(random_directions(3, 1), ntoas=[900, 700, 300], Tobs=[15, 9, 4], rng=0)
    rows = catalogue(120, top=-6.9)
    # Mergers from within the span to well after it, where a series is the hardest.
    rows["log10_mc"][:40], rows["log10_fgw"][:40] = 9.9, np.linspace(-7.5, -7.1, 40)
    options = {"evolve": evolve, "tref": tref}
    singles = [
        Binary(**{k: v[i] for k, v in rows.items()}, **options, name=f"b{i}") for i in range(120)
    ]
    together = delays(psrs, Population(**rows, loudest=None, **options))
    for actual, expected in zip(together, delays(psrs, singles), strict=True):
        assert_close(actual, expected, 1e-8)


def test_memory_does_not_grow_as_binaries_times_toas():
    psrs, population = (
        fg.make_array(1, ntoas=20_000, rng=0),
        Population(**catalogue(20_000), loudest=None),
    )
    delays(fg.make_array(1, rng=0), Population(**catalogue(10), loudest=None))  # the imports
    tracemalloc.start()
    delays(psrs, population)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 50


def test_a_distance_keeps_the_strain_in_step_with_the_mass(tmp_path):
    psrs, binary = fg.make_array(2, rng=0), Binary(**SOURCE | {"log10_h": None, "log10_dist": 2})
    heavier = binary.with_params(log10_mc=9.6)
    assert heavier.log10_h == pytest.approx(binary.log10_h + 0.5)
    vary = {"cw_log10_mc": [9.0, 9.6, 8.0]}
    stored = fg.ensemble.run_ensemble(psrs, binary, tmp_path / "e", 3, seed=0, vary=vary)
    assert_close(stored.residuals(1, 2)[1][0], delays(psrs, heavier)[1], 1e-12)
    (found,) = stored.binaries(1)
    assert (found.log10_h, found.tref) == (heavier.log10_h, START)


def test_a_varied_binary_that_merges_is_reported_once():
    simulation = fg.Simulation(fg.make_array(2, rng=0), Binary(**SOURCE), **QUIET)
    with pytest.warns(fg.FakeptaGWBWarning, match="merges") as said:
        simulation.residuals(3, 0, {"cw_log10_fgw": [-8.0, -6.5, -6.4]})
    assert len(said) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log10_h": None}, "Give log10_h"),
        ({"log10_dist": 2.0}, "not both"),
        ({"log10_h": None, "log10_mc": None, "log10_dist": 2.0}, "only with log10_mc"),
        ({"log10_mc": 42.3}, "in suns"),
        ({"log10_fgw": 1e-8}, "logarithm"),
        ({"cos_inc": 1.2}, "cosine"),
        ({"psi": np.nan}, "finite"),
        ({"tref": 53000}, "MJD"),
        ({"evolve": "no"}, "True or False"),
        ({"p_dist": {"J9999": 1}}, "J9999"),
        ({"p_dist": -6}, "kpc"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(fg.InputError, match=message):
        delays(fg.make_array(2, rng=0), Binary(**SOURCE | changes))
