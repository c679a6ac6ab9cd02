"""Kills, deletions, restarts and moves lose no work, and leave no wrong data."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import LAW, assert_close

import fakepta_gwb as fg
from fakepta_gwb.cli.main import main
from fakepta_gwb.ensemble import Ensemble, Uniform, chunks, run_ensemble, store
from fakepta_gwb.io import atomic

pytest.importorskip("zarr", reason="the ensemble extra is not installed")

SIM = "simulate --array 3 --cadence 200 --seed 1"
ENS = "ensemble --array 3 --cadence 200 --seed 1 --count 4 --chunk-size 2 --out e.zarr"
STORE = Path("e.zarr")
SPECTRUM = "f_nHz psd\n1 2e-3\n10 2e-7\n100 1e-11\n"


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fg.analysis, "plot_overview", lambda psrs, figure: figure)  # for speed
    return tmp_path


def run(command):
    return main(command.split())


def residuals(path):
    return np.concatenate([psr.residuals for psr in fg.load_array(path)])


def drawn(path=STORE):
    return np.hstack(Ensemble(path).residuals())


def contents(path):
    return {file: file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


def visible(path="."):
    return sorted(name for name in os.listdir(path) if not name.startswith("."))


def once(monkeypatch, owner, method, action):
    """Do `action` just before the next call of `method`."""
    original = getattr(owner, method)

    def interrupted(*arguments):
        monkeypatch.setattr(owner, method, original)
        action()
        return original(*arguments)

    monkeypatch.setattr(owner, method, interrupted)


@pytest.mark.parametrize("moment", [(store.Store, "write_chunk"), (Path, "replace")])
def test_an_old_job_stops_when_its_store_is_started_again(moment, monkeypatch, capsys):
    def restart():
        shutil.rmtree(STORE)
        assert run(f"{ENS} --log10-A -15 --range 2:4") == 0

    assert run(f"{ENS} --log10-A -13 --range 2:4") == 0
    old = Ensemble(STORE)
    once(monkeypatch, *moment, restart)
    assert run(f"{ENS} --log10-A -13") == 2
    assert "started again with other settings" in capsys.readouterr().err
    with pytest.raises(fg.InputError, match="started again"):
        old.residuals(2, 4)
    assert run(f"{ENS} --log10-A -15") == 0
    assert list(Ensemble(STORE).parameters()["log10_A"]) == [-15] * 4
    assert_close(drawn()[0], np.hstack([p.residuals for p in Ensemble(STORE).pulsars(0)]), 1e-12)


def test_an_old_job_does_not_bring_a_deleted_store_back(monkeypatch):
    once(monkeypatch, store.Store, "write_chunk", lambda: shutil.rmtree(STORE))
    assert run(ENS) == 2 and os.listdir() == []


def test_a_late_worker_does_not_join_another_run():
    assert run(f"{ENS} --range 0:2") == 0
    with pytest.raises(fg.InputError, match="started again"):
        chunks.write_chunk(str(STORE), "the digest of other settings", "run", 1)


@pytest.mark.parametrize("left", [None, b"", bytes(16)], ids=["deleted", "emptied", "zeroed"])
def test_listed_parameters_are_restored(left):
    Path("p.csv").write_text("log10_A,gamma\n-14.5,4.0\n-14.6,4.1\n-14.7,4.2\n-14.8,4.3\n")
    assert run(f"{ENS} --parameters p.csv") == 0
    before, file = drawn(), STORE / "gamma" / "1"
    file.unlink() if left is None else file.write_bytes(left)
    (STORE / "residuals" / "1.0").write_bytes(bytes(before[2:].nbytes))  # as if drawn without it
    assert run("export e.zarr 3") == 2
    assert run(f"{ENS} --parameters p.csv") == run("export e.zarr 3") == 0
    assert list(Ensemble(STORE).parameters()["gamma"]) == [4.0, 4.1, 4.2, 4.3]
    assert fg.load_array("realisation_3")[0].noisedict["gw_common_gamma"] == 4.3
    np.testing.assert_equal(drawn(), before)


@pytest.mark.parametrize("output", ["residuals", "statistics"])
def test_a_lost_pulsar_is_restored(output, capsys):
    command = f"{ENS} --output {output} --bins 2"
    assert run(f"{command} --range 0:2") == 0
    next((STORE / "pulsars").glob("*.feather")).unlink()
    assert run("export e.zarr 0") == 2 and "is damaged: pulsars/" in capsys.readouterr().err
    assert run(command) == run(f"{command} --out whole") == run("export e.zarr 0") == 0
    assert len(fg.load_array("realisation_0")) == 3
    mended, whole = (Ensemble(path).statistics()["alpha_alpha"].mean for path in (STORE, "whole"))
    np.testing.assert_equal(mended, whole)


def test_any_file_may_be_emptied_or_lost():
    assert run(ENS) == 0
    before, expected = contents(STORE), drawn()
    for name in ("residuals/1.0", "done/0", "toas/0", "pulsar_index/0", "gamma/.zarray"):
        (STORE / name).write_bytes(b"")
        assert Ensemble(STORE).finished == (2 if name.startswith(("res", "done")) else 4)
        with pytest.raises(fg.InputError, match=r"not finished|damaged"):
            Ensemble(STORE).residuals(), Ensemble(STORE).to_xarray()
        assert run(ENS) == 0 and contents(STORE) == before
    (STORE / ".zmetadata").write_bytes(b"")
    shutil.rmtree(STORE / "residuals")
    assert run(ENS) == 0 and contents(STORE) == before
    np.testing.assert_equal(drawn(), expected)


def test_unwritten_flags_are_zero_by_the_format():
    assert run(f"{ENS} --range 0:2") == 0
    assert json.loads((STORE / "done" / ".zarray").read_text())["fill_value"] == 0
    assert Ensemble(STORE).to_xarray()["done"].values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("output", "first", "chunk_size"),
    [("residuals", 4, 2), ("statistics", 5, 3), ("coefficients", 2, 5), ("residuals", 3, None)],
)
def test_an_extension_equals_a_longer_run(psrs, output, first, chunk_size):
    def grow(path, count, gamma):
        options = {"output": output, "chunk_size": chunk_size, "log10_A": Uniform(-15, -14)}
        background = fg.Background(**LAW)
        return run_ensemble(psrs, background, path, count, seed=1, bins=2, gamma=gamma, **options)

    gamma = np.linspace(3, 5, 8)
    short = grow("a", first, gamma[:first])
    with pytest.raises(fg.InputError, match=r"gamma\.listed changed"):
        grow("a", 8, gamma[::-1])
    assert grow("a", 8, gamma).to_xarray().identical(grow("b", 8, gamma).to_xarray())
    assert len(short) == short.finished == 8


def test_an_extension_keeps_chunks_and_updates_its_record(capsys):
    assert run(ENS) == 0
    kept = (STORE / "residuals" / "1.0").stat().st_ino
    assert run(f"{ENS} --count 8") == run("ensemble --config e.zarr/run.toml --out e.zarr") == 0
    assert run(ENS.replace("--count 4", "")) == 0 and len(drawn()) == 8
    assert (STORE / "residuals" / "1.0").stat().st_ino == kept
    assert run(ENS) == 2 and "can only grow" in capsys.readouterr().err


@pytest.mark.parametrize("count", [3, 6])
def test_a_killed_extension_can_go_either_way(count, monkeypatch):
    def put(self, file, *rest, original=store.Store.put):
        if file == self.path / ".zattrs":
            raise Killed
        original(self, file, *rest)

    assert run(f"{ENS} --count 3") == run(f"{ENS} --count {count} --out whole") == 0
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(store.Store, "put", put)
        run(f"{ENS} --count 6")
    assert run(f"{ENS} --count {count}") == 0
    assert Ensemble(STORE).to_xarray().identical(Ensemble("whole").to_xarray())


def test_a_job_with_the_old_count_spares_the_chunk_that_grew(monkeypatch, capsys):
    once(monkeypatch, store.Store, "write_chunk", lambda: run(f"{ENS} --count 6 --range 4:6"))
    assert run(f"{ENS} --count 3 --range 2:3") == 2
    assert "extended meanwhile" in capsys.readouterr().err
    assert Ensemble(STORE).missing == [range(4)]


@pytest.mark.parametrize("sky", ["hd", fg.PointSources(3)], ids=["hd", "sources"])
def test_an_ensemble_keeps_the_distances_it_began_with(psrs, sky, recwarn):
    def draw(path, distance, **options):
        for psr in psrs:
            psr.pdist = distance
        background = fg.Background(orf=sky, **LAW)
        return run_ensemble(psrs, background, path, 2, seed=1, chunk_size=1, **options)

    draw("a", (1.0, 0.2), realisations=range(1))
    draw("a", (0.3, 0.01))
    assert len([w for w in recwarn if "distance" in str(w.message)]) == (sky != "hd")
    draw("b", (1.0, 0.2))
    np.testing.assert_equal(drawn("a"), drawn("b"))
    draw("c", (0.3, 0.01))
    with pytest.raises(fg.InputError, match="pulsars changed"):
        draw("c", (0.4, 0.01))


@pytest.mark.parametrize("name", ["noisedict.json", "run.toml", "pulsars.pkl", "overview.png"])
def test_overwrite_spares_a_folder_of_the_users(name, capsys):
    Path("mine").mkdir()
    Path("mine", name).write_text("seed = 1")
    assert run(f"{SIM} --overwrite --out mine") == 2 and name in capsys.readouterr().err
    assert contents("mine") == {Path("mine", name): b"seed = 1"}


def test_overwrite_spares_the_runs_inputs(capsys):
    assert run(SIM) == run(ENS) == 0
    Path("mock/shared_arrays.npz").touch()
    assert run("simulate --config mock/run.toml --overwrite") == 0
    Path("mock/noisedict.json").write_text('{"efac": 2}')
    before = contents(".")
    for flags in ("--array mock --seed 2", "--array 2 --noise mock/noisedict.json"):
        assert run(f"simulate {flags} --overwrite") == 2
        assert "would destroy it" in capsys.readouterr().err
    assert run("export e.zarr 0 --out e.zarr/pulsars --overwrite") == 2
    assert contents(".") == before
    Path("mock/run.toml").write_text("seed = 5  # my own")
    assert run(f"{SIM} --overwrite") == 2


@pytest.mark.parametrize("disk", ["usual", "no exchange", "mount point"])
def test_a_kill_at_any_rename_leaves_the_old_or_the_new(disk, psrs, monkeypatch):
    if disk == "no exchange":
        monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    monkeypatch.setattr(os.path, "ismount", lambda path: disk == "mount point")
    old, new, states = psrs[:2], psrs[1:], []

    def photographed(source, target, rename=os.rename):
        rename(source, target)
        states.append(shutil.copytree("live", f"state{len(states)}"))

    fg.save_array(old, "live/mock")
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", photographed)
        fg.save_array(new, "live/mock", overwrite=True)
    assert states or disk == "usual"
    for state in [*states, "live"]:
        names = [psr.name for psr in fg.load_array(f"{state}/mock")]
        assert names in ([psr.name for psr in old], [psr.name for psr in new])
        fg.save_array(psrs[:1], f"{state}/mock", overwrite=True)
        assert visible(state) == ["mock"] and len(visible(f"{state}/mock")) == 2


@pytest.mark.parametrize("detected", [True, False], ids=["mount", "bind mount"])
def test_a_mount_point_is_written_from_inside(detected, folder, monkeypatch):
    mounts = [folder / "mock", folder / "e.zarr"]

    def rename(source, target, original=os.rename):
        if {Path(source), Path(target)} & set(mounts):
            raise OSError(errno.EBUSY, "Device or resource busy")
        original(source, target)

    for mount in mounts:
        (mount / "lost+found" if detected else mount).mkdir(parents=True)
    monkeypatch.setattr(os, "rename", rename)
    monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    monkeypatch.setattr(os.path, "ismount", lambda path: detected and Path(path) in mounts)
    assert run(SIM) == run(f"{SIM} --array 2 --overwrite") == run(ENS) == 0
    assert len(fg.load_array("mock")) == 2 and len(drawn()) == 4
    assert sorted(os.listdir("mock")) == visible("mock") and len(os.listdir()) == 2
    assert Path("mock/lost+found").exists() == detected


def test_a_full_disk_leaves_the_old_picture(psrs):
    resource = pytest.importorskip("resource")
    fg.save_array(psrs, "mock")
    assert run("plot mock --out a.png") == 0
    before, limits = contents("."), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
    try:
        status = run("plot mock --out a.png --overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2 and contents(".") == before


def test_a_run_repeats_after_a_move_and_notices_an_edit(capsys):
    Path("project/noise").mkdir(parents=True)
    Path("project/s.txt").write_text(SPECTRUM)
    Path("project/noise/a.json").write_text('{"efac": 2}')
    assert run(f"{SIM} --spectrum project/s.txt --noise project/noise --out project/a") == 0
    shutil.copytree("project/a", "alone")
    assert run("simulate --config alone/run.toml --out b") == 0
    os.rename("project", "moved")
    assert run("simulate --config moved/a/run.toml --out c") == 0
    np.testing.assert_equal([residuals("b"), residuals("c")], [residuals("moved/a")] * 2)
    assert capsys.readouterr().err == ""
    Path("moved/s.txt").write_text(SPECTRUM.replace("2e-7", "3e-7"))
    Path("moved/noise/a.json").write_text('{"efac": 3}')
    assert run("simulate --config moved/a/run.toml --out d") == 0
    warnings = capsys.readouterr().err
    assert "s.txt has changed" in warnings and "noise has changed" in warnings


def test_a_record_with_an_absolute_path_and_no_checksum_repeats(folder, capsys):
    Path("s.txt").write_text(SPECTRUM)
    Path("old.toml").write_text(f"version = '0.1.0'\nspectrum = '{folder / 's.txt'}'\n")
    assert run(f"{SIM} --config old.toml") == run(f"{SIM} --spectrum s.txt --out b") == 0
    np.testing.assert_equal(residuals("mock"), residuals("b"))
    assert capsys.readouterr().err == ""
