"""Small par, tim and clock files, and what PINT's own reader finds in a pair."""

import contextlib
import warnings

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb.io.partim.pint_setup import load_ephemeris, prepared_pint

NAME = "B1234+56"
AFTER_LEAP = 57204  # a leap second ended the day before
SIMPLE = """PSRJ J0101+0101
RAJ 01:01:00
DECJ 01:01:00
F0 100 1
PEPOCH 56000
DM 10
UNITS TDB
CLK TT(TAI)
EPHEM DE440
TZRMJD 56000
TZRSITE @
TZRFRQ 1400
"""
# As TEMPO2 writes one, with most of what PINT would misread.
AWKWARD = f"""PSRB {NAME}
ELONG 140.25 1
ELAT 35.5 1
F0 300.123456789 1
F1 -1.0D-15 1
PEPOCH 57000
DM 20
DMX_0001 1e-3 1
DMXR1_0001 56000
DMXR2_0001 56300
DMX_0002 -2e-3 1
DMXR1_0002 57500
DMXR2_0002 57900
BINARY T2
PB 1.5 1
A1 2.0 1
TASC 57000.1 1
EPS1 1e-6
EPS2 2e-6
TZRMJD 57000.3
TZRSITE pks
TZRFRQ 1400
EPHVER 5
CLK TT(BIPM2021)
EPHEM DE440
TRACK -2
PLANET_SHAPIRO -1
DM_SERIES TAYLOR
NTOA 3
JUMP -j A 1e-4 1
JUMP -j B 2e-4 1
JUMP -j nobody 3e-4 1
TNEF -be one 1.5
TNEF -group high 0.8
T2EQUAD -be one 0.3
TNRedAmp -13.5
TNRedGam 3
TNRedC 5
"""


def awkward_tim():
    """Two sites, out of time order, with sub-bands that share a time."""
    lines, starts = [], np.random.default_rng(0).uniform(56010, 57890, 20)
    for number, mjd in enumerate(starts):
        site = ("pks -be one -group low", "wsrt -be two -group high")[number % 2]
        extra = ["-j A -j B", "-j B", "-j A", "-padd 0.3", "-to -0.25", "-name x -clkcorr 1", ""]
        for freq in (800, 1400):
            name = ("time.ar", "x", " Cal.ar", " I.ar", "c01.ar")[number % 5]
            lines.append(f"{name} {freq} {mjd:.13f} {1 + number % 3} {site} {extra[number % 7]}")
    lines.append(f"before 1400 {AFTER_LEAP - 1}.9999998 1 pks -be one -group low")
    lines.append(f"after 1400 {AFTER_LEAP}.0000002 1 pks -be one -group low")
    return "FORMAT 1\n" + "\n".join(lines) + "\n"


def simple_tim(site="@", flags="", count=8):
    return "".join(f"toa{i} 1400 {55000 + 250 * i}.25 1 {site} {flags}\n" for i in range(count))


def write_pair(folder, par=SIMPLE, tim=None, stem="J0101+0101"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{stem}.par").write_text(par, "utf-8")
    (folder / f"{stem}.tim").write_text(simple_tim() if tim is None else tim, "utf-8")
    return folder


def write_clock(path, first, last=None, end=62000):
    """A straight line in seconds. PINT takes some files' last row for a guess, so it repeats."""
    last = first if last is None else last
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"# A B\n50000 {first!r}\n{end} {last!r}\n{end + 1} {last!r}\n")


def write_clocks(folder):
    from pint.observatory import bipm_default

    for name, size in (("gps2utc", 2e-8), ("pks2gps", 3e-6), ("wsrt2gps", -7e-6)):
        write_clock(folder / f"{name}.clk", size, -size)
    for version in ("bipm2021", bipm_default.lower()):
        write_clock(folder / f"tai2tt_{version}.clk", 32.184026, 32.184028)
    return folder


@contextlib.contextmanager
def in_pint(folder, name, clocks):
    """The model and TOAs as PINT reads them with default arguments."""
    from pint.models import get_model_and_toas

    with prepared_pint(clocks), warnings.catch_warnings():
        warnings.filterwarnings("error", "Unrecognized parfile line '(?!NHARM )")
        load_ephemeris("DE440", clocks)
        yield get_model_and_toas(str(folder / f"{name}.par"), str(folder / f"{name}.tim"))


def misfit(model, toas, psr):
    """The rms in seconds of PINT's residuals less the pulsar's, without their mean."""
    from pint.residuals import Residuals

    order = np.argsort(psr.toas, kind="stable")
    return np.std(Residuals(toas, model).time_resids.to_value("s") - psr.residuals[order])


def with_residuals(psr, size, seed=0):
    (mock,) = fg.copy_array([psr])
    mock.make_ideal()
    draws = size * np.random.default_rng(seed).normal(size=len(psr.toas))
    mock.add_deterministic(lambda toas: draws)
    return mock


def par_lines(folder, name=NAME):
    return (folder / f"{name}.par").read_text().splitlines()
