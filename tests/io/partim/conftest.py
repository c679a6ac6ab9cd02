import pytest
from release_files import AWKWARD, NAME, awkward_tim, write_clocks, write_pair

import fakepta_gwb as fg


@pytest.fixture(scope="session")
def clocks(tmp_path_factory):
    pytest.importorskip("pint.toa", reason="the pint extra is not installed")
    return write_clocks(tmp_path_factory.mktemp("clocks"))


@pytest.fixture(scope="session")
def loaded(tmp_path_factory, clocks):
    """The awkward pulsar. Tests copy it before they change it."""
    folder = write_pair(tmp_path_factory.mktemp("release"), AWKWARD, awkward_tim(), NAME)
    return fg.load_array(folder, clock_dir=clocks)[0]
