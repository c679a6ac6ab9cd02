"""What should work is not refused; what cannot gets one line, at a cost that follows its size."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fakepta_gwb as fg
from fakepta_gwb import limits
from fakepta_gwb.cli import config, ensemble_commands
from fakepta_gwb.cli.main import main
from fakepta_gwb.cli.options import options_of
from fakepta_gwb.cli.settings import Settings
from fakepta_gwb.ensemble import drawing, outputs, store

pytest.importorskip("zarr", reason="the ensemble extra is not installed")

SIM = "simulate --array 3 --cadence 200 --seed 1"
ENS = "ensemble --array 3 --cadence 200 --seed 1 --count 4 --chunk-size 2 --out e.zarr"
OPTIONS = options_of("simulate") | options_of("ensemble")
GB = 10**9


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fg.analysis, "plot_overview", lambda psrs, figure: figure)  # for speed
    return tmp_path


def run(command):
    return main(command.split())


def test_an_empty_folder_is_written():
    Path("d").mkdir()
    assert run(f"{SIM} --out d") == 0 and len(fg.load_array("d")) == 3


@pytest.mark.parametrize(
    ("flags", "value"),
    [("psd", 1.347750e-7), ("strain", 3.995262e-15), ("omega --hubble 0.5", 4e-9)],
)
def test_flags_say_what_a_spectrum_holds(flags, value):
    np.savetxt("s.txt", [[1e-8, value], [1e-7, value]])
    assert run(f"{ENS} --spectrum s.txt --spectrum-quantity {flags}") == 0
    psd = fg.ensemble.Ensemble("e.zarr").settings["background"]["custom_psd"]
    np.testing.assert_allclose(psd[0], 1.347750e-7, rtol=1e-6)
    assert run("ensemble --config e.zarr/run.toml --out e.zarr") == 0


@pytest.mark.parametrize(
    ("line", "root", "limit", "usage", "unlimited", "cache"),
    [
        ("0::/slurm/job/step", "", "memory.max", "memory.current", "max", "inactive_file"),
        (
            "5:cpu:/other\n4:memory:/slurm/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            2**63 - 4096,
            "total_inactive_file",
        ),
    ],
    ids=["v2", "v1"],
)
def test_memory_is_the_least_room_in_the_cgroups(
    line, root, limit, usage, unlimited, cache, folder, monkeypatch
):
    levels = {"": (unlimited, 9 * GB), "slurm": (8 * GB, 2 * GB), "slurm/job": (2 * GB, 1.8 * GB)}
    levels |= {"slurm/job/step": (1 * GB, 0.1 * GB), "slurm/other": (1, 1)}
    for level, (most, used) in levels.items():
        (group := folder / root / level).mkdir(parents=True, exist_ok=True)
        (group / limit).write_text(f"{most}\n")
        (group / usage).write_text(f"{int(used)}\n")
    (folder / root / "slurm/job/memory.stat").write_text(f"anon 5\n{cache} {3 * GB // 10}\n")
    (folder / "own").write_text(line + "\n")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", folder)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", folder / "own")
    limits.check_memory("This", 0.4 * GB, "")
    with pytest.raises(MemoryError, match=r"0\.5 GB of memory is free"):
        limits.check_memory("This", 0.6 * GB, "")


def test_status_reports_and_draws_nothing(monkeypatch, capsys):
    assert run(f"{ENS} --count 7 --range 2:4 --gamma-prior 3 5") == 0
    capsys.readouterr()
    monkeypatch.delattr(drawing.ChunkDrawer, "__init__")  # so that none can be made
    assert run("status e.zarr") == 0
    printed = capsys.readouterr()
    for part in ("2 of 7", "0:2, 4:7", "seed          1", "low = 3, high = 5", "3 pulsars"):
        assert part in printed.out and printed.err == ""
    next(Path("e.zarr/pulsars").glob("*.feather")).unlink()
    assert run("status e.zarr") == 0 and "is damaged" in capsys.readouterr().err
    assert run("status .") == 2


def test_the_work_of_a_job_follows_its_range(monkeypatch, capsys):
    looked_at, original = set(), store.Store.is_whole

    def is_whole(self, name, chunk):
        looked_at.add(chunk)
        return original(self, name, chunk)

    monkeypatch.setattr(store.Store, "is_whole", is_whole)
    command = f"{ENS} --count 100000 --chunk-size 1 --range"
    assert run(f"{command} 0:1") == 0 and looked_at == {0}
    assert "1 of 100,000" in capsys.readouterr().out
    assert run(f"{command} 1:5") == 0
    looked_at.clear()
    monkeypatch.setattr(ensemble_commands, "_MOST_CHUNKS_CHECKED", 3)
    assert run(f"{command} 7:8") == 0 and looked_at == {0, 7}
    assert "7:8 of 100,000" in capsys.readouterr().out


UNKNOWN_HOME = "~nosuchuser/s.txt"
BAD_FLAGS = [
    *(f"{ENS} {option.flag} {UNKNOWN_HOME}" for option in OPTIONS.values() if option.path),
    *(f"{command} {UNKNOWN_HOME}" for command in ("status", "plot", "simulate --config")),
    *(f"{ENS} --{flag} {'9' * n}" for flag in ("seed", "array", "gamma") for n in (400, 5000)),
    f"{ENS} --range 0:{'9' * 5000}",
    *(f"{ENS} --{flag} {10**12}" for flag in ("workers", "subbands", "components", "array")),
    f"{ENS} --output statistics --angular-bins {10**12}",
    f"{SIM} --hubble 0.7",
]
BAD_CONFIGS = [
    "seed = " + "[" * 2000,
    "seed = " + "[" * 200 + "]" * 200,
    "param = " + "{a = " * 2000,
    *(f"{key} = {'9' * n}" for key in ("gamma", "seed", "array") for n in (400, 5000)),
    *(f"{key} = 0x{'f' * 5000}" for key in ("gamma", "array", "pinned", "dipole_beta", "orf")),
    f"spectrum = '{UNKNOWN_HOME}'",
    'noise = "two\\nlines"',
    "inputs = 3",
    "a." * 100_000 + "a = 1",
    'seed = "' + '\\"' * 100_000,
]


@pytest.mark.parametrize("command", BAD_FLAGS, ids=lambda text: text.removeprefix(ENS)[:30])
def test_a_bad_flag_gets_one_line(command, capsys):
    assert run(command) == 2
    assert capsys.readouterr().err.count("\n") == 1 and os.listdir() == []


@pytest.mark.parametrize("text", BAD_CONFIGS, ids=lambda text: text[:20])
def test_a_bad_config_gets_one_short_line(text, capsys):
    Path("c.toml").write_text(text)
    assert run("simulate --config c.toml") == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and len(error) < 400 and os.listdir() == ["c.toml"]


def test_a_loop_of_links_gets_one_line(capsys):
    Path("loop").symlink_to("loop")
    for command in (f"{SIM} --out loop", f"{ENS} --out loop", "status loop", "plot loop"):
        assert run(command) == 2 and capsys.readouterr().err.count("\n") == 1


def test_settings_that_cannot_be_drawn_leave_no_store(monkeypatch, capsys):
    def exhausted(*arguments, **keywords):
        raise MemoryError

    monkeypatch.setattr(outputs, "paper_statistics", exhausted)
    assert run(f"{ENS} --output statistics") == 2 and os.listdir() == []
    assert "does not fit in memory" in capsys.readouterr().err


PIECES = st.sampled_from(
    [
        *"\"'[]{}=,.#\\/:~-+e \t\n\r\0−²٣",
        *('"""', "'''", "1", "13/3", "1/0", "nan", "inf", "true", "cmb", "0x", "1979-05-27"),
        *("version", "inputs", "param", "9" * 400),
    ]
)
# Long runs of one piece are what makes a parser recurse, overflow or take quadratic time.
TEXTS = st.lists(
    st.builds(str.__mul__, PIECES, st.sampled_from([1, 1, 1, 2, 3000])) | st.text(max_size=3),
    max_size=6,
).map("".join)
VALUES = st.recursive(
    TEXTS | st.booleans() | st.floats() | st.integers() | st.just(16).map(lambda n: n**5000),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXTS, inner, max_size=2),
    max_leaves=4,
)


@contextlib.contextmanager
def result_or_one_line():
    try:
        yield
    except fg.InputError as error:
        assert "\n" not in str(error)


@settings(max_examples=150)
@given(st.data())
def test_any_value_gives_a_result_or_one_line(data):
    value = data.draw(VALUES.map(lambda value: lambda: value))()  # some have no repr
    for option in OPTIONS.values():
        with result_or_one_line():
            option.read(option.name, value)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.sampled_from(sorted(OPTIONS)) | TEXTS, TEXTS), max_size=3))
def test_any_config_gives_a_result_or_one_line(lines):
    text = "".join(f"{key} = {value}\n" for key, value in lines)
    Path("c.toml").write_bytes(text.encode(errors="replace"))
    with result_or_one_line():
        Settings("ensemble", {}, "c.toml")


@settings(max_examples=100)
@given(TEXTS)
def test_the_scan_of_a_config_never_starts_again(text):
    """It is linear if each quote opens a match, so that none is tried and given up."""
    assert not set("\"'#") & set("".join(config._STRING_OR_COMMENT.split(text)[::2]))
