import os

# Test workers run side by side, and threads of BLAS would only fight over the cores.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"

import pytest
from hypothesis import settings

import fakepta_gwb as fg

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture
def psrs():
    """Four clean pulsars with different spans, uneven epochs and two sub-bands."""
    return fg.make_array(4, Tobs=[15, 12, 8, 15], ntoas=60, jitter=1.0, subbands=2, rng=0)


@pytest.fixture
def fakepta():
    return pytest.importorskip("fakepta", reason="fakepta is not on PYTHONPATH")


@pytest.fixture
def enterprise():
    return pytest.importorskip("enterprise", reason="the enterprise extra is not installed")
