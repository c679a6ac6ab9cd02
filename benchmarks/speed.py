"""Time this package beside fakepta (47 bins) and PTAfast, where they import, and beside memory.

python benchmarks/speed.py
"""

import contextlib
import importlib
import io
import os
import platform
import statistics
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

import fakepta_gwb as fg
from fakepta_gwb.constants import day, yr
from fakepta_gwb.model.quadrature import gauss_legendre

SPECTRUM: dict[str, Any] = {"log10_A": -15.0, "gamma": 13 / 3}
ARRAYS = [(67, 800, 1000), (100, 10_000, 200)]  # pulsars, TOAs, realisations in a batch


def optional(module: str) -> Any:
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            return importlib.import_module(module)
    except ImportError:
        return None


def observations(pulsars: int, toas: int) -> list[tuple[Any, float, float]]:
    """Uneven TOAs over 15 years, and a position, for each pulsar."""
    draw = np.random.default_rng(0)
    return [
        (
            53000 * day + np.sort(draw.uniform(0, 15 * yr, toas)),
            np.arccos(draw.uniform(-1, 1)),
            draw.uniform(0, 2 * np.pi),
        )
        for _ in range(pulsars)
    ]


def build(cls: Any, layout: list[tuple[Any, float, float]]) -> list[Any]:
    return [cls(toas, 1e-7, theta, phi, backends=["sim.1400"]) for toas, theta, phi in layout]


def bare(layout: list[tuple[Any, float, float]]) -> list[Any]:
    """The least that a `Sampler` needs, so that the pulsars' own memory does not count."""
    return [
        SimpleNamespace(
            name=str(i), toas=toas, pos=[np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)]
        )
        for i, (toas, t, p) in enumerate(layout)
    ]


def median_time(call: Callable[[], Any], repeats: int, reset: Callable[[], Any] = list) -> float:
    times = []
    for _ in range(repeats):
        reset()
        gauss_legendre.cache_clear()
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
        del result
    return statistics.median(times)


def injection_time(inject: Any, psrs: list[Any], repeats: int, **options: Any) -> float:
    def reset() -> None:
        for psr in psrs:
            psr.make_ideal()

    return median_time(lambda: inject(psrs, **SPECTRUM, **options), repeats, reset)


def show(label: str, seconds: float, *references: tuple[str, float | None]) -> None:
    ratios = [f"{time / seconds:,.0f}x {name}" for name, time in references if time]
    print(f"  {label:<42}{1e3 * seconds:11.3f} ms   {', '.join(ratios)}")


def compare(pulsars: int, toas: int, batch: int) -> None:
    print(f"{pulsars} pulsars, {toas:,} TOAs each")
    layout, others = observations(pulsars, toas), {}
    for name, module, options in (
        ("fakepta", "fakepta.correlated_noises", {"components": 47}),
        ("PTAfast", "PTAfast.correlated_noises", {"components": 47}),
    ):
        if (package := optional(module)) is not None:
            theirs = build(package.Pulsar, layout)
            others[name] = injection_time(package.add_common_correlated_noise, theirs, 3, **options)
            show(f"{name}, one injection", others[name])
    psrs = build(fg.Pulsar, layout)
    one = injection_time(fg.add_common_correlated_noise, psrs, 15)
    show("one injection, nothing cached", one, *others.items())

    background = fg.Background(**SPECTRUM)
    sampler, gammas = fg.Sampler(psrs, background), np.linspace(3, 5, batch)
    floor = median_time(lambda: np.ones(batch * pulsars * toas), 7) / batch
    for label, call in (
        (
            f"batch of {batch}, each, with set-up",
            lambda: fg.Sampler(psrs, background).residuals(batch, 1),
        ),
        (f"batch of {batch}, each, prepared", lambda: sampler.residuals(batch, 1)),
        ("  with its own gamma", lambda: sampler.residuals(batch, 1, gamma=gammas)),
    ):
        each = median_time(call, 7) / batch
        show(label, each, ("fakepta", others.get("fakepta")))
        print(f"  {'':<42}{each / floor:11.2f} times the fill")
    show("filling the output, each", floor, ("fakepta", others.get("fakepta")))
    show("coefficients alone, each", median_time(lambda: sampler.coefficients(batch, 1), 7) / batch)

    theirs_time = None
    if (package := optional("PTAfast.correlated_noises")) is not None:
        theirs = build(package.Pulsar, layout)
        for psr in theirs:
            psr.residuals_cp = np.zeros(toas)
        theirs_time = injection_time(package.add_kinematic_dipole, theirs, 3, beta=0.01)
        show("PTAfast, one dipole injection", theirs_time)
    dipole = {"beta": 0.01, "direction": [0, 1, 0], "polarization": 1.0}
    ours = injection_time(fg.add_kinematic_dipole, psrs, 15, **dipole)
    show("one dipole injection", ours, ("PTAfast", theirs_time))


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, NumPy {np.__version__}; medians")
    for size in ARRAYS:
        compare(*size)
