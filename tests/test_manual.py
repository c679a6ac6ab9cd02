"""The README, the pages under docs/ and the notebooks do what they say."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from helpers import REAL_DATA, ROOT
from nbclient import NotebookClient

import fakepta_gwb as fg
from fakepta_gwb.cli.options import OWN, options_of

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"(?ms)^ *```(.*?)\n(.*?)^ *```$")
PYTHON_BIN = Path(sys.executable).parent
# make works in the checkout with the environment that runs the tests, and cannot run them again.
MAKE = f"""
make() {{
    if [ "$1" = test ]; then set -- --dry-run test; fi
    command make -C {shlex.quote(str(ROOT))} VENV="$PREFIX" OUT="$PWD/mock" \\
        -o "$PREFIX/.core" -o "$PREFIX/.enterprise" -o "$PREFIX/.dev" "$@"
}}
"""


def name_of(path):
    return path.stem


def run_shell(script):
    variables = {"PATH": f"{PYTHON_BIN}{os.pathsep}{os.environ['PATH']}", "PREFIX": sys.prefix}
    variables["SLURM_ARRAY_TASK_ID"] = "3"
    result = subprocess.run(
        ["bash", "-e", "-c", MAKE + script],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0 and "fakepta-gwb: warning" not in result.stderr, result.stderr
    return result.stdout


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=name_of)
def test_every_code_block_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fg.save_array(fg.make_array(2, cadence=90, rng=0), "my_feathers")
    Path("my_noise.json").write_text(json.dumps({"efac": 1.1, "log10_t2equad": -7}))
    text, namespace, printed = page.read_text("utf-8"), {}, ""
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    for kind, code in blocks:
        if kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif kind == "sh":
            printed = run_shell(code)
        elif kind == "text":  # what the commands before it print
            assert all(line in printed for line in code.splitlines()), printed
        else:
            name = kind.partition(" file=")[2]
            assert any(name in other for language, other in blocks if language == "sh") and name
            Path(name).write_text(code, "utf-8")
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_flags_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
    known = {o.flag for command in OWN for o in options_of(command).values()}
    assert set(re.findall(r"(?<![\w-])--\w[\w-]*", text)) <= known | {"--config", "--help"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    assert sum(cell.source.count("FULL_SIZE = False") for cell in notebook.cells) == 1
    for data in REAL_DATA.glob("populations/holodeck_strains.npz"):
        shutil.copy(data, tmp_path)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    figures = sum("image/png" in output.get("data", {}) for output in outputs)
    assert figures >= sum(cell.source.count("\nplt.show()") for cell in notebook.cells) > 0
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
