"""How the time of the text readers grows with the length of awkward files.

python benchmarks/readers.py

Each file is read by every reader, at two sizes. A ratio near 4 is linear, and 16 is quadratic.
"""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import fakepta_gwb as fg
from fakepta_gwb.io.numeric_tables import read_columns, read_parameters

SIZES = (20_000, 80_000)  # characters, roughly
READERS = (
    fg.read_pulsar_table,
    fg.read_spectrum,
    fg.read_noise,
    fg.read_sky_map,
    read_parameters,
    read_columns,
)
HEADER, NUMBERS, TABULAR = "name,ra,dec,span\n", "\n1e-9,1\n2e-9,1\n", "\\begin{tabular}{ll}\n"


def numbered(pattern: str, size: int) -> str:
    return "".join(pattern.replace("@", str(i)) for i in range(size // len(pattern)))


FILES: dict[str, Callable[[int], str]] = {
    "digits and an x": lambda n: HEADER + "A," + "1" * n + "x,2,",
    "a long angle": lambda n: HEADER + "A,1:" + "1" * n + ",2,",
    "spaces in a row": lambda n: HEADER + "A," + " " * n + "1,2,",
    "empty last cells": lambda n: HEADER + numbered("P@,1,2,\n", n),
    "commented rows": lambda n: HEADER + "A,1,2,3\n" + numbered("#P@,1,2,\n", n),
    "many columns": lambda n: numbered("column@,", n) + "\n" + numbered("     @.5,", n),
    "many titles": lambda n: numbered("# f psd@\n", n) + NUMBERS,
    "a long heading": lambda n: "f," + "freq s " * (n // 7) + NUMBERS,
    "one long word": lambda n: "# f in " + "y" * n + NUMBERS,
    "open brackets": lambda n: "f," + "([" * (n // 2) + NUMBERS,
    "quotes and hashes": lambda n: HEADER + ' "a #N/A' * (n // 8),
    "carriage returns": lambda n: "\r" * n + NUMBERS,
    "blank lines": lambda n: "x" + "\n" * n + 'x{"a": 1}',
    "accents": lambda n: "a" + "\u0301\u0316" * (n // 2) + NUMBERS,
    "escaped JSON keys": lambda n: "{" + numbered('"\\u00e9@": 1,\n', n) + "}",
    "nested JSON": lambda n: '{"a":' + "[" * n,
    "nested ECSV": lambda n: "# %ECSV 1.0\n# ---\n# datatype: " + "[" * n,
    "LaTeX rows": lambda n: TABULAR + "name&ra&dec\\\\\n" + numbered("P@&1&$-$2\\\\\n", n),
    "LaTeX braces": lambda n: TABULAR + "a&" + "\\phantom{{\\multicolumn{1}{" * (n // 26),
    "psrcat rows": lambda n: "#    PSRJ    RAJD DECJD\n" + numbered("1    P@    1.5  2.5\n", n),
}


def seconds(path: Path) -> float:
    start = time.process_time()
    for read in READERS:
        with contextlib.suppress(fg.FakeptaGWBError):
            read(path)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", fg.FakeptaGWBWarning)
    print(f"{'File':20} {SIZES[0]:>9,} {SIZES[1]:>9,}  Ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.txt"
        for name, make in FILES.items():
            times = []
            for size in SIZES:
                path.write_text(make(size), "utf-8", newline="")
                times.append(min(seconds(path), seconds(path)))
            print(f"{name:20} {times[0]:7.3f} s {times[1]:7.3f} s {times[1] / times[0]:6.1f}")


if __name__ == "__main__":
    main()
