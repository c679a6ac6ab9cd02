"""A wheel and a git URL both give a working package outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

import fakepta_gwb as fg

OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
JOB = """
import sys, fakepta_gwb, fakepta_gwb.cli.main as cli
assert fakepta_gwb.__file__.startswith(sys.argv[1])
assert [len(fakepta_gwb.make_array(name)) for name in ("ng15", "ppta_dr3")] == [67, 32]
sys.exit(cli.main(["simulate", "--array", "epta_dr2", "--cadence", "200"]))
"""


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *OFFLINE], check=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_the_job(source, tmp_path):
    if source == "git":
        if not (ROOT / ".git").exists():
            pytest.skip("this is no git checkout")
        package = f"git+{ROOT.resolve().as_uri()}"
    else:
        ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "mock")
        pip("wheel", shutil.copytree(ROOT, tmp_path / "copy", ignore=ignored), "-w", tmp_path)
        (package,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    pip("install", package, "--target", site)
    assert (site / "bin" / "fakepta-gwb").exists()
    variables = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", JOB, str(site)], cwd=tmp_path, env=variables, check=True)
    assert len(fg.load_array(tmp_path / "mock")) == 25
