"""Mocks as par and tim files, read by PINT and by enterprise.

python benchmarks/partim_recovery.py ARRAY CLOCK_FOLDER

ARRAY holds par and tim files, or the Feather files that `fakepta-gwb convert` made of them. PINT
reads and fits a mock of 100 microseconds. enterprise then searches another for its background,
with white noise from the written noisedict.json and nothing else from this package.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from enterprise.pulsar import Pulsar
from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals
from pint.exceptions import InvalidModelParameters
from pint.fitter import WLSFitter
from pint.models import get_model_and_toas
from pint.residuals import Residuals
from scipy.optimize import minimize

import fakepta_gwb as fg
from fakepta_gwb.io.partim.pint_setup import load_ephemeris, prepared_pint

LAW = {"log10_A": -14.0, "gamma": 13 / 3}
WHITE = {"efac": 1.1, "log10_t2equad": -7.0}
BINS = 15


def files(folder: Path, name: str) -> list[str]:
    return [str(folder / f"{name}.{kind}") for kind in ("par", "tim")]


def compare_with_pint(psrs: list, folder: Path) -> None:
    mocks = fg.mock_array(psrs, fg.Background(**LAW), noisedict=WHITE, red="none", rng=1)
    for mock in mocks:
        mock.residuals *= 1e-4 / mock.residuals.std()
    fg.save_array(mocks, folder, format="partim")
    print("pulsar        TOAs   PINT less the mock (ns rms)   chi-squared after a fit over before")
    for mock in mocks:
        model, toas = get_model_and_toas(*files(folder, mock.name))
        before = Residuals(toas, model)
        left = before.time_resids.to_value("s") - mock.residuals
        try:
            ratio = WLSFitter(toas, model).fit_toas() / before.chi2
        except InvalidModelParameters:  # so loud a signal can drive a free SINI above 1
            ratio = np.nan
        print(f"{mock.name:<12} {len(left):5} {1e9 * left.std():10.3f} {ratio:30.3g}", flush=True)


def recover(psrs: list, folder: Path) -> None:
    options = {"noisedict": WHITE, "red": "none", "method": "periodic", "components": BINS}
    fg.save_array(
        fg.mock_array(psrs, fg.Background(**LAW), rng=2, **options), folder, format="partim"
    )
    read = [Pulsar(*files(folder, psr.name), timing_package="pint") for psr in psrs]
    span = max(psr.toas.max() for psr in read) - min(psr.toas.min() for psr in read)
    law = utils.powerlaw(
        log10_A=parameter.Uniform(-18, -11)("log10_A"), gamma=parameter.Uniform(0, 7)("gamma")
    )
    fixed, split = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.MarginalizingTimingModel(use_svd=True)
    model += white_signals.MeasurementNoise(fixed(), fixed(), selection=split)
    model += gp_signals.FourierBasisCommonGP(law, utils.hd_orf(), components=BINS, Tspan=span)
    pta = signal_base.PTA([model(psr) for psr in read])
    pta.set_default_params(json.loads((folder / "noisedict.json").read_text()))

    def cost(values: np.ndarray) -> float:
        return -pta.get_lnlikelihood(dict(zip(LAW, values, strict=True)))

    best = minimize(cost, [-15.0, 3.0], method="Nelder-Mead").x
    steps = 0.02 * np.eye(2)
    curvature = [
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for b in steps
        ]
        for a in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(curvature) / 0.04**2).diagonal())
    for (name, injected), value, error in zip(LAW.items(), best, errors, strict=True):
        print(f"{name:<8} {value:7.2f} +- {error:.2f}   (injected {injected:.2f})")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    clocks = Path(sys.argv[2]).absolute()
    array = fg.load_array(sys.argv[1], clock_dir=clocks, progress=True)
    with tempfile.TemporaryDirectory() as scratch, prepared_pint(clocks):
        load_ephemeris("DE440", clocks)
        compare_with_pint(array, Path(scratch) / "loud")
        recover(array, Path(scratch) / "background")
