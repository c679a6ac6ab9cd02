"""No switch takes text, since "false" would be true."""

import functools
import inspect

import numpy as np
import pytest
import scenarios
from helpers import LAW

import fakepta_gwb as fg

ALIASES = ("fg.fake_pta.", "fg.correlated_noises.")


def public(path):
    return functools.reduce(getattr, path.split(".")[1:], fg)


def switches():
    for path, arguments in scenarios.interface().items():
        if arguments and not path.startswith(ALIASES):
            for name, parameter in inspect.signature(public(path)).parameters.items():
                if parameter.annotation in (bool, bool | None):
                    yield path, name


def usual_arguments(psrs, folder):
    """A sound value for each argument that a public function with a switch needs."""
    background = fg.Background(**LAW)
    coefficients = np.ones((2, len(psrs), 3))
    angles = ("theta", "phi", "costheta", "cosinc", "phase0", "psi", "phase", "gwphi")
    values = dict.fromkeys((*angles, "cos_gwtheta", "cos_inc"), 0.5)
    values |= {"psrs": psrs, "background": background, "signals": background, "path": folder}
    values |= {"log10_mc": 8, "log10_fgw": -8, "log10_h": -15, "log10_ecorr": -7, "log10_Amp": -6}
    values |= {"alpha": coefficients, "beta": coefficients, "direction": [0, 0, 1]}
    values |= {"flag": "f", "value": "a", "curves": None}
    return values | {"t0": 55000, "log10_tau": 2, "group": "a", "count": 1, "n": 1, "index": 0}


def owner_of(path, psrs, folder):
    if ".Pulsar." in path:
        return psrs[0]
    if ".Ensemble." in path:
        return fg.ensemble.run_ensemble(psrs, fg.Background(**LAW), folder / "store", 1)
    return fg.analysis.OptimalStatistic(psrs, fg.Background(**LAW))


@pytest.mark.parametrize(("path", "switch"), list(switches()))
def test_text_is_refused(path, switch, psrs, tmp_path):
    function = public(path)
    values = usual_arguments(psrs, tmp_path / "out")
    arguments = {switch: "false"}
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self":
            arguments[name] = owner_of(path, psrs, tmp_path)
        elif parameter.kind is parameter.VAR_KEYWORD:
            arguments |= LAW
        elif parameter.default is parameter.empty or name == "log10_h":
            arguments[name] = values[name]
    with pytest.raises(fg.InputError, match=f"{switch} must be True or False"):
        function(**arguments)


@pytest.mark.parametrize("switch", ["shared", "per_pulsar", "is_noise"])
def test_a_signals_own_switches_refuse_text(switch, psrs):
    kind = type("Own", (fg.signals.Process,), {switch: "false"})
    with pytest.raises(fg.InputError, match=f"{switch} of Own"):
        fg.mock_array(psrs, kind(log10_A=-14, gamma=3), rng=1)
