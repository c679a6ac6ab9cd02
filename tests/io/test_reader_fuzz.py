"""Any text gives a result or our own one-line error. benchmarks/readers.py times long inputs."""

import os
import re
import warnings
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fakepta_gwb as fg
from fakepta_gwb.io.numeric_tables import read_columns, read_parameters

READERS = (
    fg.read_pulsar_table,
    fg.read_spectrum,
    fg.read_noise,
    fg.read_sky_map,
    read_parameters,
    read_columns,
)
FAULTS = sorted((Path(__file__).parent.parent / "faults").iterdir())
SAMPLES = [path.read_text() for path in FAULTS if path.suffix != ".fits"] + [
    '{"a_efac": 1, "b_log10_ecorr": -7.5,\n "c": [1, 2], "d": null}',
    "key,value\na_efac,1.5\nb_gamma,4\n",
    "# COORDSYS = G\nI V\n" + "1.5 -0.5\n" * 12,
]
PIECES = [
    *"\n\r\t ,;|&#%\"'\\{}[]():*^$@-+.0e°µ−Ω²١\u0301\u2028\x0c\0",
    *(
        "",
        "nan",
        "inf",
        "1e999",
        "1e308",
        "1e-320",
        "-1.6375e30",
        "9" * 400,
        "9" * 5000,
        "[" * 3000,
    ),
    *(r"\\", r"\ud800", r"\multicolumn{0}{c}{}", "log10_", "(10**999 s)", "(0 Hz)", "dex(Hz)"),
    *("name", "ra", "f", "psd", "h_c", "(deg)", "(nHz)", "25:61", "true", "!!python/name:x"),
]
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "300"))


@st.composite
def damaged(draw):
    words = re.findall(r"[\w.]+|\W", draw(st.sampled_from(SAMPLES)))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(words)))
        end = start + draw(st.sampled_from([0, 1, 1, 3, 20, 1000]))
        words[start:end] = [draw(st.sampled_from(PIECES))]
    return "".join(words).encode()


def read_with_each(path):
    for read in READERS:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
            try:
                read(path)
            except fg.FakeptaGWBError as error:
                message = str(error).replace(str(path), "")
                assert message.isprintable() and len(message) < 1300


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input.txt"


@settings(max_examples=EXAMPLES)
@given(content=damaged())
@example(content=b"# COORDSYS = G\n" + b"1.5e308\n" * 12)
def test_damaged_files(content, path):
    path.write_bytes(content)
    read_with_each(path)


@settings(max_examples=EXAMPLES // 3)
@given(
    content=st.binary()
    | st.text().map(str.encode)
    | st.lists(st.sampled_from(PIECES)).map(lambda pieces: "".join(pieces).encode())
)
def test_arbitrary_files(content, path):
    path.write_bytes(content)
    read_with_each(path)


@pytest.mark.parametrize(
    "value", ["9" * 400, "9" * 5000, f"[{'9' * 400}]", "[" * 100_000, '{"a":' * 100_000], ids=len
)
def test_huge_and_deep_json(value, path):
    path.write_text(f'{{"a_efac": {value}}}')
    with pytest.raises(fg.FileFormatError, match="line 1"):
        fg.read_noise(path)


def test_long_cells_rows_and_tables(path):
    path.write_text("name,ra,dec\nA," + "1" * 20_000 + "x,2")
    with pytest.raises(fg.FileFormatError, match=r"line 2: ra is '1+ \.\.\. 1+x', which is no"):
        fg.read_pulsar_table(path)
    path.write_text("name,ra,dec\nA," + " " * 20_000 + "1,2")
    assert fg.read_pulsar_table(path) == [fg.PulsarRow("A", 1, 2)]
    path.write_text("name,ra,dec,span\n" + "".join(f"P{i},1,2,\n" for i in range(8000)))
    assert fg.read_pulsar_table(path) == [fg.PulsarRow(f"P{i}", 1, 2) for i in range(8000)]
