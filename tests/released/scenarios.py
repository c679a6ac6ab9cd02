"""Programs written against version 0.1.0 (681c22f), each returning numbers.

`outputs.npz`, `interface.json` and `stores.zip` hold what that release made of them. Never write
those again.
"""

import inspect

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb.ensemble import Normal, Uniform, run_ensemble

LAW = {"log10_A": -14.5, "gamma": 13 / 3}
F = np.geomspace(1e-9, 6e-8, 7)
NOISE = {"A_efac": 1.3, "B_efac": 0.9, "log10_t2equad": -6.8, "B_log10_ecorr": -6.6}
NOISE |= {"red_noise_log10_A": -14.0, "red_noise_gamma": 3.0, "dm_gp_log10_A": -13.6}
NOISE |= {"dm_gp_gamma": 2.0, "chrom_gp_log10_A": -14.2, "chrom_gp_gamma": 1.5}
NOISE |= {"system_noise_A_log10_A": -14.1, "system_noise_A_gamma": 2.5}
BACKGROUNDS = {
    "power law": lambda: fg.Background(**LAW),
    "turnover dipole": lambda: fg.Background(
        "turnover", fg.KinematicDipole(0.05, [1, 2, 0], 0.5), lf0=-8.4, **LAW
    ),
    "broken": lambda: fg.Background("broken_powerlaw", "dipole", delta=1, log10_fb=-8, **LAW),
    "t process": lambda: fg.Background("t_process", "monopole", alphas=[3, 0.5, 2], **LAW),
    "table": lambda: fg.Background("custom", "curn", f_psd=F, custom_psd=1e-30 * F**-3),
    "map": lambda: fg.Background(orf=fg.SkyMap(np.arange(48.0), -np.arange(48.0) / 2), **LAW),
    "distance": lambda: fg.Background(orf=fg.FiniteDistance(3.5), **LAW),
    "sources": lambda: fg.Background(orf=fg.PointSources(30, -0.4, [0, 0.5, 0]), **LAW),
}
ENSEMBLES = {
    "priors": {"log10_A": Normal(-14.5, 0.2), "gamma": Uniform(3, 5), "noisedict": NOISE},
    "listed": {"gamma": np.linspace(3, 5, 6), "output": "coefficients", "bins": 3},
    "paper": {"white": "paper", "post_fit": True, "output": "statistics", "bins": 2},
}


def array():
    options = {"ntoas": 9, "jitter": 1.0, "subbands": 2, "backends": ["A", "B"]}
    return fg.make_array(3, Tobs=[15, 9, 12], rng=0, **options)


def epta_like():
    """Values that bear the signature of the EPTA's files, which 0.1.0 took as spelled."""
    psrs = array()
    for psr in psrs:
        values = {"A_efac": 2.0, "B_efac": 2.0, "A_log10_t2equad": -6.5, "B_log10_t2equad": -6.5}
        values |= {"dm_gp_log10_A": -12.0, "dm_gp_gamma": 2.0}
        psr.noisedict = {f"{psr.name}_{key}": value for key, value in values.items()}
        psr.noisedict[psr.name] = None
    return psrs


def joined(psrs):
    return np.concatenate([psr.residuals for psr in psrs])


def mock(background="power law", **options):
    return lambda: joined(fg.mock_array(array(), BACKGROUNDS[background](), rng=3, **options))


def batch(background, **options):
    return lambda: np.hstack(
        fg.Sampler(array(), BACKGROUNDS[background]()).residuals(5, 3, start=2, **options)
    )


def fakepta_script():
    np.random.seed(4)
    psrs = fg.make_fake_array(2, ntoas=20, backends=["A", "B"])
    fg.add_common_correlated_noise(psrs, name=None, idx=2, freqf=900, **LAW)
    fg.add_kinematic_dipole(psrs, 0.01, name="moving", method="full", pinned=True, **LAW)
    psrs[0].add_system_noise("B", 4, method="exact", **LAW)
    psrs[0].add_time_correlated_noise("band", psd=1e-30 * F**-3, f_psd=F, idx=1, backend="A")
    psrs[1].remove_signal("white_noise")
    psrs[1].add_white_noise(True, True, equad="t2equad", ecorr_min_toas=1)
    psrs[1].add_cgw(0.3, 1, 0.5, 9, -8, -14, 0.2, 0.4, psrterm=True)
    psrs[1].fit_timing_model()
    return np.append(joined(psrs), psrs[1].draw_noise_model())


def likelihoods():
    psrs = fg.mock_array(array(), fg.Background(**LAW), noisedict=NOISE, components=6, rng=3)
    pta = fg.enterprise_model(psrs, vary_noise=True)
    truth = fg.analysis.injected_parameters(psrs)
    points = [truth | {name: truth[name] + 0.4} for name in sorted(truth)]
    return np.array([pta.get_lnlikelihood(p) - pta.get_lnlikelihood(truth) for p in points])


def ensemble(name, path, count=6, **options):
    psrs = epta_like() if name == "epta" else array()
    settings = ENSEMBLES.get(name, {"white": "noisedict", "red": "periodic"})
    return run_ensemble(
        psrs, fg.Background(**LAW), path, count, seed=5, chunk_size=2, **settings, **options
    )


def contents(stored):
    """What an ensemble holds, and the realisation that it exports."""
    statistics = stored.statistics()["beta_variance"]
    kept = {"mean": statistics.mean, "theory": statistics.theory}
    return kept | stored.parameters() | {"export": joined(stored.pulsars(5))}


PROGRAMS = {
    **{f"mock {name}": mock(name) for name in BACKGROUNDS},
    **{f"method {m}": mock(method=m, pinned=True) for m in ("diagonal", "full", "periodic")},
    **{f"red {m}": mock(noisedict=NOISE, red=m, post_fit=True) for m in ("periodic", "exact")},
    "paper": mock(white="paper", components=7, Tspan=6e8, post_fit=True),
    "batch": batch("power law"),
    "batch varied": batch("turnover dipole", log10_A=-14, gamma=np.linspace(3, 5, 5)),
    "batch of sources": batch("sources", gamma=3),
    "fakepta script": fakepta_script,
    "likelihoods": likelihoods,
}


def interface(owner=fg, prefix="fg"):
    """Each public name, with its arguments as [name, kind, default] where it has some."""
    found = {}
    names = vars(owner) if inspect.isclass(owner) else getattr(owner, "__all__", [])
    for name in (name for name in names if not name.startswith("_") and hasattr(owner, name)):
        item, path = getattr(owner, name), f"{prefix}.{name}"
        found[path] = arguments(item)
        if inspect.ismodule(item) or inspect.isclass(item):
            found |= interface(item, path)
    return found


def arguments(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is not p.empty] for p in parameters]
