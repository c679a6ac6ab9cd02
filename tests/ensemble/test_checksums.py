"""A chunk that has changed since it was written is never served."""

import numpy as np
import pytest
from helpers import LAW

import fakepta_gwb as fg
from fakepta_gwb import signals
from fakepta_gwb.ensemble import Ensemble, Uniform, run_ensemble


class Jitter(signals.Signal):
    def delay(self, psr, rng):
        return 1e-7 * rng.standard_normal(len(psr.toas))


READERS = {
    "residuals": Ensemble.residuals,
    "coefficients": Ensemble.coefficients,
    "statistics": Ensemble.statistics,
    "optimal": Ensemble.optimal,
}


def draw(psrs, path, output):
    mix = [fg.Background(**LAW), Jitter()]
    options = {"white": "noisedict", "red": "none", "gamma": Uniform(3, 5), "bins": 4}
    return run_ensemble(psrs, mix, path, 6, seed=1, chunk_size=2, output=output, **options)


def files_of(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.mark.parametrize("output", READERS)
def test_any_file_of_a_chunk_that_is_zeroed_is_drawn_again(output, psrs, tmp_path):
    ensemble = draw(psrs, tmp_path / "e", output)
    before = files_of(ensemble.path)
    second = [file for file in before if file.name.partition(".")[0] == "1"]
    assert len(second) >= 6
    for file in second:
        file.write_bytes(bytes(len(before[file])))
        assert (ensemble.finished, ensemble.missing) == (4, [range(2, 4)])
        draw(psrs, ensemble.path, output)
        assert files_of(ensemble.path) == before


@pytest.mark.parametrize(
    ("output", "array"),
    [
        ("residuals", "residuals"),
        ("coefficients", "beta"),
        ("statistics", "*_mean"),
        ("optimal", "snr"),
    ],
)
def test_one_changed_bit_is_refused_on_reading(output, array, psrs, tmp_path):
    ensemble = draw(psrs, tmp_path / "e", output)
    file = min(ensemble.path.glob(f"{array}/1*"))
    data = bytearray(file.read_bytes())
    data[0] ^= 1
    file.write_bytes(data)
    for read in (READERS[output], Ensemble.to_xarray):
        with pytest.raises(fg.FileFormatError, match=r"checksum.*Run the ensemble again"):
            read(ensemble)


def test_the_other_chunks_are_still_served(psrs, tmp_path):
    ensemble = draw(psrs, tmp_path / "e", "residuals")
    before = ensemble.residuals(4, 6)
    for array in ("residuals", "delays_0"):
        file = ensemble.path / array / "1.0"
        file.write_bytes(bytes(file.stat().st_size))
    np.testing.assert_equal(ensemble.residuals(4, 6), before)
    with pytest.raises(fg.FileFormatError, match="checksum"):
        ensemble.pulsars(2)


@pytest.mark.parametrize("lost", ["delays_0/0.0", "moments_1/0.0", "pulsar_index/0", "pulsar/0"])
def test_a_fixed_array_that_is_zeroed_is_refused_and_mended(lost, psrs, tmp_path):
    class Wobble(signals.Signal):
        def factor(self, psr):
            return 1e-6 * np.sin(psr.toas / 1e7)[:, None]

    mix = [signals.Deterministic(lambda toas: 1e-6 * np.cos(toas / 1e7), name="wave"), Wobble()]

    def read():
        ensemble = Ensemble(tmp_path / "e")
        return [*ensemble.residuals(), *(psr.residuals for psr in ensemble.pulsars(1))]

    run_ensemble(psrs, mix, tmp_path / "e", 2, seed=1)
    before, file = read(), tmp_path / "e" / lost
    file.write_bytes(bytes(file.stat().st_size))
    with pytest.raises(fg.FileFormatError, match="is damaged"):
        read()
    run_ensemble(psrs, mix, tmp_path / "e", 2, seed=1)
    np.testing.assert_equal(read(), before)


def test_a_lost_checksum_is_mended_when_parameters_are_listed(psrs, tmp_path):
    options = {"seed": 1, "chunk_size": 2, "log10_A": np.linspace(-15, -14, 4)}
    ensemble = run_ensemble(psrs, fg.Background(**LAW), tmp_path / "e", 4, **options)
    before = files_of(ensemble.path)
    (ensemble.path / "checksum" / "0.0").unlink()
    assert len(Ensemble(ensemble.path).pulsars(3)) == len(psrs)
    run_ensemble(psrs, fg.Background(**LAW), tmp_path / "e", 4, **options)
    assert files_of(ensemble.path) == before
