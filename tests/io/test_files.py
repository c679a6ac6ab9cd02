import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow
import pytest
from helpers import (
    LAW,
    START,
    T15,
    assert_close,
    assert_unchanged,
    read_with_enterprise,
    simple_pulsar,
    snapshot,
)
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import feather

import fakepta_gwb as fg

COLUMNS = ("toas", "toaerrs", "residuals", "freqs", "backend_flags", "Mmat")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@given(
    name=st.text(st.characters(codec="utf-8"), min_size=1, max_size=12),
    backends=st.lists(
        st.text("ab_.é/ ", min_size=1, max_size=4), min_size=1, max_size=3, unique=True
    ),
    size=st.integers(2, 30),
    columns=st.integers(1, 13),
    seed=st.integers(0, 1000),
)
def test_round_trip(name, backends, size, columns, seed):
    draw = np.random.default_rng(seed)
    psr = simple_pulsar(
        START + np.append([T15, 0], draw.uniform(0, T15, size)), backends=backends, name=name
    )
    psr.Mmat = draw.normal(size=(len(psr.toas), columns))
    fg.add_common_correlated_noise([psr], rng=seed, **LAW)
    psr.add_white_noise(randomize="paper", rng=seed)
    before, order = snapshot([psr]), np.argsort(psr.toas, kind="stable")
    with tempfile.TemporaryDirectory() as scratch:
        folder = fg.save_array([psr], Path(scratch) / "mock")
        assert list(Path(scratch).iterdir()) == [folder] and len(contents(folder)) == 2
        (loaded,) = fg.load_array(folder)
    assert_unchanged([psr], before)
    assert loaded.name == name and loaded.noisedict == psr.noisedict
    for column in COLUMNS:
        np.testing.assert_equal(getattr(loaded, column), getattr(psr, column)[order])
    np.testing.assert_equal(loaded.signal_model, psr.signal_model)


def test_layout_for_enterprise(enterprise, tmp_path):
    extra = {f"X{i}": (0, 1) for i in range(4)}
    psr = simple_pulsar(backends=["A", "B"], tm_params=extra)
    psr.Mmat[:, 8:] = np.arange(4)
    (theirs,) = read_with_enterprise(fg.save_array([psr], tmp_path / "mock"))
    assert psr.Mmat.shape == (400, 12) and theirs.planetssb.shape == (400, 9, 6)
    np.testing.assert_equal(theirs.Mmat, psr.Mmat)
    np.testing.assert_equal(theirs.pos_t, np.tile(psr.pos, (400, 1)))
    assert list(theirs.flags["f"][:2]) == ["A", "B"]


def test_order_one_file_and_later_edits_survive(psrs, tmp_path):
    folder = fg.save_array(psrs[::-1], tmp_path / "mock")
    assert [psr.name for psr in fg.load_array(folder)] == [psr.name for psr in psrs[::-1]]
    (psr,) = fg.load_array(folder / f"{psrs[0].name}.feather")
    psr.noisedict[f"{psr.name}_sim_GUPPI_log10_t2equad"] = -6.0
    assert_close(psr.make_noise_covariance_matrix()[0], np.full(120, 1.01e-12), 1e-12)


@pytest.mark.parametrize("name", ["../escape", "/tmp/escape", "..", ".hidden", "a\\b", "a\0b"])
def test_a_name_never_leads_outside(name, tmp_path):
    folder = fg.save_array([simple_pulsar(name=name)], tmp_path / "inner" / "mock")
    assert [path.parent for path in tmp_path.rglob("*.feather")] == [folder]
    assert fg.load_array(folder)[0].name == name


def test_nothing_is_replaced_unless_asked(psrs, tmp_path):
    folder = fg.save_array(psrs, tmp_path / "mock")
    before = contents(folder)
    with pytest.raises(FileExistsError, match="already exists"):
        fg.save_array(psrs[:1], folder)
    psrs[3].toaerrs = psrs[3].toaerrs[1:]
    with pytest.raises(fg.InputError, match="toaerrs"):
        fg.save_array(psrs, folder, overwrite=True)
    assert contents(folder) == before and list(tmp_path.iterdir()) == [folder]
    fg.save_array(psrs[:1], folder, overwrite=True)
    assert len(fg.load_array(folder)) == 1 and list(tmp_path.iterdir()) == [folder]
    (folder / "chain.txt").write_text("months of work")
    with pytest.raises(FileExistsError, match=r"chain\.txt"):
        fg.save_array(psrs[:1], folder, overwrite=True)


def test_a_killed_run_leaves_nothing_that_loads(tmp_path):
    script = """
import os, sys, pyarrow.feather as feather, fakepta_gwb as fg
write = feather.write_feather
def write_and_die(table, file):
    write(table, file), file.flush(), os._exit(9)
feather.write_feather = write_and_die
fg.save_array(fg.make_array(3), sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "mock"]).returncode == 9
    (left,) = tmp_path.iterdir()
    assert left.name != "mock"
    with pytest.raises(fg.FileFormatError, match="did not finish"):
        fg.load_array(left)


def test_a_pickle_is_read_only_by_name(psrs, tmp_path):
    folder = fg.save_array(psrs, tmp_path / "mock", pickle=True)
    np.testing.assert_equal(fg.load_array(folder / "pulsars.pkl")[2].toas, psrs[2].toas)
    for path in folder.glob("*.feather"):
        path.unlink()
    with pytest.raises(FileNotFoundError, match="name the file itself"):
        fg.load_array(folder)


def rewrite(path, change):
    table = feather.read_table(path, memory_map=False)
    metadata = json.loads(table.schema.metadata[b"json"])
    table = change(table, metadata) or table
    feather.write_feather(table.replace_schema_metadata({"json": json.dumps(metadata)}), path)


DAMAGE = {
    "cut off": lambda path: path.write_bytes(path.read_bytes()[:-200]),
    "no Feather file": lambda path: path.write_text("name,ra,dec"),
    "no pulsar": lambda path: feather.write_feather(pyarrow.table({"logl": [1.0]}), path),
    "Mmat columns are missing": lambda path: rewrite(path, lambda t, m: t.drop_columns(["Mmat_3"])),
    "damaged pulsar metadata": lambda path: rewrite(path, lambda t, m: m.__delitem__("pos")),
    "format version 4": lambda path: rewrite(
        path, lambda t, m: m["fakepta_gwb"].update(format_version=4)
    ),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damaged_files_are_named(message, tmp_path):
    path = fg.save_array([simple_pulsar(name="J1")], tmp_path / "mock") / "J1.feather"
    DAMAGE[message](path)
    with pytest.raises(fg.FileFormatError, match=rf"J1\.feather.*{message}"):
        fg.load_array(path.parent)


def test_huge_files_are_refused_unread(tmp_path):
    for name, read in (("a.feather", fg.load_array), ("a.json", fg.read_noise)):
        with (tmp_path / name).open("wb") as file:
            file.truncate(2**34)
        with pytest.raises(fg.LimitError, match="size"):
            read(tmp_path / name)
        (tmp_path / name).unlink()
