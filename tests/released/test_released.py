"""What version 0.1.0 offered still works, and its seeds and stores give the same numbers."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pickled
import pytest
import scenarios
from helpers import assert_close

import fakepta_gwb as fg

HERE = Path(__file__).parent
OUTPUTS = dict(np.load(HERE / "outputs.npz"))


@pytest.fixture
def stores(tmp_path):
    shutil.unpack_archive(HERE / "stores.zip", tmp_path)
    return tmp_path


def assert_as_released(name, ensemble):
    for key, values in scenarios.contents(ensemble).items():
        assert_close(values, OUTPUTS[f"{name} {key}"], 1e-8)


@pytest.mark.parametrize("name", scenarios.PROGRAMS)
def test_seeds_give_the_same_data(enterprise, name):
    assert_close(scenarios.PROGRAMS[name](), OUTPUTS[name], 1e-8)


@pytest.mark.parametrize("name", scenarios.ENSEMBLES)
def test_ensembles_resume_and_repeat(name, stores):
    assert_as_released(name, scenarios.ensemble(name, stores / name))
    assert_as_released(name, scenarios.ensemble(name, stores / "anew"))


def test_an_ensemble_resumes_with_the_values_it_began_with(stores):
    with pytest.warns(fg.FakeptaGWBWarning, match="began with.*TempoNest") as caught:
        assert_as_released("epta", scenarios.ensemble("epta", stores / "epta"))
    assert len(caught) == 1


def test_a_released_mock_keeps_its_values(stores):
    pickled = pickle.loads((stores / "mock" / "pulsars.pkl").read_bytes())
    for psrs in (fg.load_array(stores / "mock"), pickled):
        again = fg.mock_array(psrs, fg.Background(**scenarios.LAW), components=5, rng=3)
        assert_close(scenarios.joined(again), scenarios.joined(psrs), 1e-9)


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_users_pickles_load_and_draw_the_same_data(version):
    stored = pickle.loads((HERE / f"pickles_{version}.pkl").read_bytes())
    for draws, data in stored.values():
        item = pickle.loads(data)
        assert_close(pickled.draws(item), np.array(draws), 1e-8)
        assert_close(pickled.draws(pickle.loads(pickle.dumps(item))), np.array(draws), 1e-8)


@pytest.mark.parametrize("file", ["interface.json", "interface_0.2.0.json"])
def test_every_name_and_argument_is_still_there(file):
    for path, released in json.loads((HERE / file).read_text()).items():
        item = fg
        for name in path.split(".")[1:]:
            item = getattr(item, name)
        present = scenarios.arguments(item)
        by_place = [a for a in released if a[1] == "POSITIONAL_OR_KEYWORD"]
        assert [a[:2] for a in present[: len(by_place)]] == [a[:2] for a in by_place], path
        named = {a[0] for a in released if not a[1].startswith("VAR")}
        assert named <= {a[0] for a in present}, path
        needed = {a[0] for a in present if not a[2] and not a[1].startswith("VAR")}
        assert needed <= {a[0] for a in released if not a[2]}, path
