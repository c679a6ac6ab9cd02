"""The reference: every public function and class, on the page of the task that it serves."""

import inspect
from functools import cached_property
from operator import attrgetter
from typing import Any

import fakepta_gwb

# For each page: its title, what it is for, and its names as they follow `fakepta_gwb.`.
TASKS = {
    "arrays": (
        "Make or load an array",
        "An array is a list of pulsars. Make one up, load a real one, or change its dates.",
        """make_array load_array save_array copy_array slice_array extend_array average_epochs
        merge_arrays
        Pulsar PulsarRow""",
    ),
    "mocks": (
        "Draw mocks",
        "A mock is an array whose residuals hold a list of signals and fresh noise.",
        """mock_array Simulation analysis.term_table analysis.TermTable analysis.Term Sampler
        BinCovariance""",
    ),
    "backgrounds": (
        "Describe a background",
        "A background has a spectrum, and a sky that sets how the pulsars are correlated.",
        """Background KinematicDipole PointSources SkyMap FiniteDistance ChangingSky
        FourierCovariance spectrum.powerlaw spectrum.turnover spectrum.turnover_knee
        spectrum.broken_powerlaw spectrum.t_process spectrum.t_process_adapt""",
    ),
    "noise": (
        "Describe a pulsar's noise",
        "A noise dictionary becomes these signals. You can also list them in a mock yourself.",
        """signals.WhiteNoise signals.Ecorr signals.RedNoise signals.DMNoise signals.ChromaticNoise
        signals.SystemNoise signals.BandNoise signals.GroupNoise signals.FlagNoise signals.FlagEcorr
        signals.SolarWind
        signals.SolarWindNoise signals.ExponentialDip signals.AnnualSinusoid signals.GaussianEvent
        unused_noise""",
    ),
    "binaries": (
        "Add binaries",
        "One black-hole binary gives a continuous wave, and many of them form a population.",
        "signals.Binary signals.Population analysis.injected_binaries",
    ),
    "own-signals": (
        "Write your own signal",
        "Wrap a function of the TOAs, or derive a class from one of these.",
        "signals.Deterministic signals.Signal signals.Process signals.Toas Sky",
    ),
    "files": (
        "Read your files",
        "Each function reads one kind of file that you supply.",
        """read_noise read_pulsar_table read_spectrum read_binned_spectrum read_population
        read_sky_map""",
    ),
    "ensembles": (
        "Make a training set",
        "An ensemble stores many realisations, whose parameters can be drawn from priors.",
        "ensemble.run_ensemble ensemble.Ensemble ensemble.Uniform ensemble.Normal ensemble.Chain",
    ),
    "detection": (
        "Detect and forecast",
        "Find a background in a mock, with the optimal statistic or with enterprise.",
        """analysis.OptimalStatistic analysis.OptimalResult analysis.forecast analysis.Forecast
        analysis.sensitivity analysis.Sensitivity
        enterprise_model from_enterprise
        analysis.injected_parameters analysis.recover analysis.Recovery""",
    ),
    "fourier": (
        "Study Fourier coefficients",
        "These are the statistics of Bernardo & Ng (2025), and estimators of polarisation.",
        """analysis.fourier_coefficients analysis.FourierEstimator analysis.paper_statistics
        analysis.Statistic analysis.variances analysis.cross_fourier analysis.pair_products
        analysis.to_exponential analysis.from_exponential analysis.polarization_degree
        analysis.computational_frame""",
    ),
    "plots": (
        "Draw pictures",
        "All pictures are drawn with Matplotlib.",
        """analysis.plot_overview analysis.plot_residuals analysis.plot_terms analysis.plot_sky
        plot_pta analysis.plot_population analysis.plot_correlations analysis.plot_forecast
        analysis.plot_sensitivity
        analysis.plot_statistics analysis.plot_by_bin analysis.plot_by_angle analysis.use_style""",
    ),
    "formulas": (
        "Evaluate the formulas",
        "These give the correlations between pulsars, and the transfer functions of a window.",
        """hellings_downs finite_distance_hd harmonic_correlation computational_correlation
        transfer.alpha transfer.beta transfer.alpha_beta transfer.beta_alpha transfer.dc
        transfer.alpha_dc transfer.beta_dc transfer.exponential""",
    ),
    "fakepta": (
        "Run a fakepta script",
        "These have fakepta's names, and change the pulsars in place. So do `Pulsar`'s methods.",
        """make_fake_array add_common_correlated_noise add_kinematic_dipole add_roemer_delay
        correlated_noises.hd correlated_noises.monopole correlated_noises.dipole
        correlated_noises.curn correlated_noises.anisotropic
        correlated_noises.create_gw_antenna_pattern correlated_noises.get_correlation
        correlated_noises.get_correlations correlated_noises.bin_curve""",
    ),
    "errors": (
        "Handle errors",
        "Every error of the package derives from the first of these.",
        """FakeptaGWBError InputError LimitError BatchTooLargeError FileFormatError MissingFileError
        OutputExistsError MissingDependencyError FakeptaGWBWarning""",
    ),
}


def listed_objects() -> list[Any]:
    """Every function and class in the reference."""
    return [_find(name) for _, _, names in TASKS.values() for name in names.split()]


def pages() -> dict[str, str]:
    """The Markdown of each page, by its path in the site."""
    texts = {}
    for page, (title, purpose, names) in TASKS.items():
        sections = [f"# {title}", purpose, *map(_section, names.split())]
        texts[f"reference/{page}.md"] = "\n\n".join(sections)
    return texts


def _find(name: str) -> Any:
    return attrgetter(name)(fakepta_gwb)


def _section(name: str) -> str:
    item = _find(name)
    lines = [
        f"::: {item.__module__}.{item.__qualname__}",
        "    options:",
        f"      heading: fg.{name}",
        f"      toc_label: {item.__name__}",
    ]
    if inspect.isclass(item):
        lines.append("      inherited_members: true")
        lines.append(f"      members: {_members(item) or 'false'}")
    return "\n".join(lines)


def _members(kind: type) -> list[str]:
    """Its methods and properties, less the internal ones and those that a listed class shows."""
    shown_elsewhere = set()
    for parent in kind.__mro__[1:]:
        if parent in listed_objects():
            shown_elsewhere |= set(dir(parent)) - vars(kind).keys()
    members = []
    for owner in kind.__mro__:
        if not owner.__module__.startswith("fakepta_gwb"):
            continue
        for name in vars(owner):
            if name not in shown_elsewhere and name not in members and _is_public(kind, name):
                members.append(name)
    return members


def _is_public(kind: type, name: str) -> bool:
    member = getattr(kind, name, None)
    is_documented = inspect.isroutine(member) or isinstance(member, property | cached_property)
    is_internal = (inspect.getdoc(member) or "").startswith("Internal:")
    return is_documented and not is_internal and not name.startswith("_")
