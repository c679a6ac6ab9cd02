"""The observed chirp masses of holodeck's binaries, where their two masses differ."""

import numpy as np
import pytest

import fakepta_gwb as fg

FIRST, SECOND, REDSHIFT = 4e9, 5e8, 0.7  # masses in suns
TOTAL, RATIO = (FIRST + SECOND) * 1.98841e33, SECOND / FIRST
FILES = {
    "samples": {"vals": [[TOTAL], [RATIO], [REDSHIFT], [2e-9]], "weights": [1.0]},
    "library": {
        "fobs_edges": [1e-9, 3e-9],
        "hc_ss": [[[1e-15]]],
        "hc_bg": [[1e-15]],
        "sspar": np.reshape([TOTAL, RATIO, 2.0, REDSHIFT], (4, 1, 1, 1)),
    },
}


@pytest.mark.parametrize("kind", FILES)
def test_the_chirp_mass_of_unequal_masses(tmp_path, kind):
    np.savez(tmp_path / "p.npz", **FILES[kind])
    expected = (1 + REDSHIFT) * (FIRST * SECOND) ** (3 / 5) / (FIRST + SECOND) ** (1 / 5)
    found = 10 ** fg.read_population(tmp_path / "p.npz").log10_mc
    np.testing.assert_allclose(found, [expected], rtol=1e-5)
