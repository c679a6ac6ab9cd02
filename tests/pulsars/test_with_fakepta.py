"""Against fakepta itself, where it imports."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import LAW, START, T15, YEAR, assert_close, assert_unchanged, snapshot

import fakepta_gwb as fg

pytestmark = pytest.mark.usefixtures("fakepta")


def their_pulsars(fakepta):
    toas = START + np.linspace(0, 1, 90) ** 2 * T15
    return [
        fakepta.fake_pta.Pulsar(toas, 1e-7, 0.5 + i, 2.0 * i, freqs=[800, 1400]) for i in range(3)
    ]


def test_pulsar_is_a_subclass_that_needs_nothing_from_it(fakepta):
    base = fakepta.fake_pta.Pulsar
    assert issubclass(fg.Pulsar, base)
    assert {name for name in vars(base) if not name.startswith("_")} <= set(vars(fg.Pulsar))
    ours, theirs = fg.Pulsar([0, YEAR], 1e-7, 1, 1), base(np.array([0, YEAR]), 1e-7, 1, 1)
    assert all(hasattr(ours, name) for name in vars(theirs)) and ours.noisedict == theirs.noisedict
    ours.freqs = theirs.freqs
    ours.make_Mmat(1e6), theirs.make_Mmat(1e6)
    np.testing.assert_allclose(ours.Mmat, theirs.Mmat)


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize(
    ("method", "orf"),
    [(m, "hd") for m in ("exact", "diagonal", "full", "periodic")]
    + [("exact", fg.PointSources(50)), ("diagonal", fg.KinematicDipole(0.1, [0, 1, 0], 1.0))],
)
def test_fakepta_rebuilds_and_removes_our_injection(fakepta, method, orf, pinned):
    psrs = their_pulsars(fakepta)
    fakepta.correlated_noises.add_common_correlated_noise(psrs, **LAW)
    fg.add_common_correlated_noise(
        psrs, orf, "turnover", idx=2, freqf=1000, method=method, pinned=pinned, **LAW
    )
    for psr in psrs:
        size = psr.residuals.std()
        assert_close(psr.reconstruct_signal(), psr.residuals, 1e-8)
        psr.remove_signal(["gw_common"])
        assert np.abs(psr.residuals).max() < 1e-8 * size and "gw_common_gamma" not in psr.noisedict


def test_copies_of_their_pulsars_keep_their_signals(fakepta):
    psrs = their_pulsars(fakepta)
    psrs[0].add_dm_noise(**LAW)
    psrs[0].add_cgw(0.1, 3.2, 0.3, 9.0, -8.3, -14.0, 1.6, 1.2)
    fakepta.correlated_noises.add_common_correlated_noise(psrs, **LAW)
    before, copies = snapshot(psrs), fg.copy_array(psrs)
    assert fg.analysis.injected_parameters(copies)["gw_gamma"] == 13 / 3
    assert_close(copies[0].reconstruct_signal(), psrs[0].residuals, 1e-9)
    copies[0].make_ideal()
    assert_unchanged(psrs, before)


def test_names_correlations_and_spectra_are_the_same(fakepta):
    draw, theirs, ours = np.random.default_rng(0), fakepta.correlated_noises, fg.correlated_noises
    for theta, phi in zip(
        np.arccos(draw.uniform(-1, 1, 300)), draw.uniform(0, 2 * np.pi, 300), strict=True
    ):
        arguments = (np.array([0, YEAR]), 1e-7, theta, phi)
        assert fg.Pulsar(*arguments).name == fakepta.fake_pta.Pulsar(*arguments).name
    psrs, h_map, angles = (
        their_pulsars(fakepta),
        draw.uniform(0, 2, 768),
        draw.uniform(0, 3, (2, 9)),
    )
    for name in ("hd", "monopole", "dipole", "curn"):
        assert_close(getattr(ours, name)(psrs), getattr(theirs, name)(psrs), 1e-12)
    assert_close(ours.anisotropic(psrs, h_map), theirs.anisotropic(psrs, h_map), 1e-12)
    patterns = [module.create_gw_antenna_pattern(psrs[0].pos, *angles) for module in (ours, theirs)]
    assert_close(*map(np.array, patterns), 1e-12)
    f = np.arange(1, 6) / T15
    for name, extra in (
        ("t_process", {"alphas": np.arange(5.0)}),
        ("t_process_adapt", {"alphas_adapt": 3, "nfreq": 2}),
    ):
        values = [getattr(package.spectrum, name)(f, **extra) for package in (fg, fakepta)]
        np.testing.assert_allclose(*values, rtol=1e-12)


def test_roemer_delay_leaves_the_ephemeris_alone(fakepta, tmp_path):
    from fakepta_gwb.ephemeris import Ephemeris

    ephemeris = Ephemeris()
    psrs = fg.make_fake_array(2, 10, 20, ephem=ephemeris, backends="A", rng=0)
    fg.add_roemer_delay(psrs, "jupiter", d_mass=1e21)
    expected = Ephemeris().roemer_delay(psrs[1].toas, psrs[1].pos, "jupiter", d_mass=1e21)
    assert_close(psrs[1].reconstruct_signal("roemer_jupiter"), expected, 1e-12)
    fg.add_roemer_delay(psrs, "saturn", d_a=1e-6)
    assert ephemeris.planets == Ephemeris().planets
    # An orbit wider by 1e-6 AU moves the barycentre by that times the mass ratio.
    orbit = ephemeris.get_orbit_planet(psrs[1].toas, "saturn") @ psrs[1].pos
    expected = orbit * 1e-6 / 9.5367 * 5.685e26 / ephemeris.mass_ss
    (_, loaded) = fg.load_array(fg.save_array(psrs, tmp_path / "mock"))
    assert_close(loaded.reconstruct_signal("roemer_saturn"), expected, 1e-3)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg")
def test_the_tutorial_runs_with_the_package_name_changed(fakepta):
    tutorial = Path(fakepta.__file__).parent.parent / "examples" / "tutorial.ipynb"
    if not tutorial.exists():
        pytest.skip("this fakepta has no examples folder")
    cells = [
        cell for cell in json.loads(tutorial.read_text())["cells"] if cell["cell_type"] == "code"
    ]
    script = "\n".join("".join(cell["source"]) for cell in cells).replace(
        "from fakepta", "from fakepta_gwb"
    )
    names = {}
    exec(script, names)
    assert type(names["psrs_copy"][0]) is fg.Pulsar and names["psrs"][0].residuals.any()


def test_a_seed_gives_the_same_data_without_fakepta():
    script = (
        "import fakepta_gwb as fg; p = fg.make_fake_array(2, rng=1)\n"
        "fg.add_common_correlated_noise(p, log10_A=-15, gamma=4, rng=1); print(p[1].residuals[:9])"
    )
    outputs = [
        subprocess.run(
            [sys.executable, "-c", prefix + script], capture_output=True, check=True, env=os.environ
        ).stdout
        for prefix in ("", "import sys; sys.modules['fakepta'] = None\n")
    ]
    assert outputs[0] == outputs[1] != b""
