"""When two names are one pulsar."""

import pytest

import fakepta_gwb as fg
from fakepta_gwb import pulsar_names
from fakepta_gwb.arrays.making import known_distance
from fakepta_gwb.pulsar_names import matching, same_pulsar, same_pulsar_groups

# From the ATNF catalogue.
TWINS = [
    ("B1855+09", "J1857+0943"),
    ("B1821-24", "J1824-2452A"),
    ("1855+09", "B1855+09"),
    ("1855+09", "J1857+0943"),
    ("1713+0747", "J1713+0747"),
    ("J1713+0747ao", "J1713+0747"),
    ("J1713+0747ao", "J1713+0747gbt"),
    ("B1937+21ao", "J1939+2134"),
    ("B0531+21", "J0534+2200"),
    ("B0833-45", "J0835-4510"),
    ("B1913+16", "J1915+1606"),
    ("B0021-72E", "J0024-7204E"),
    ("B2127+11C", "J2129+1210C"),
    ("B0031-07", "J0034-0721"),
    ("B1929+10", "J1932+1059"),
]
STRANGERS = [
    ("J0024-7204E", "J0024-7204F"),
    ("B0021-72E", "J0024-7204F"),
    ("J1748-2446ad", "J1748-2446ae"),
    ("B1855+09", "J1857+0935"),
    ("B0531+21", "J0538+2817"),
    ("J1910+1256", "J1911+1347"),
    ("J1713+0747", "J1713-0747"),
    ("psr1", "psr1a"),
]


@pytest.mark.parametrize("first, second", TWINS + STRANGERS)
def test_the_rule_holds_both_ways_and_in_groups(first, second):
    are_twins = (first, second) in TWINS
    assert same_pulsar(first, second) == same_pulsar(second, first) == are_twins
    expected = [[0, 2], [1]] if are_twins else [[0], [1], [2]]
    assert same_pulsar_groups([first, "other", second]) == expected


def test_an_exact_name_is_preferred():
    names = ["J1713+0747ao", "J1713+0747"]
    assert matching("J1713+0747", names) == ["J1713+0747"]
    assert matching("1713+0747", names) == names


@pytest.mark.parametrize("name", ["1855+09", "J1857+0943", "B1855+09ao"])
def test_a_distance_is_found_under_any_name(name):
    assert known_distance(name) == (0.9, 0.2)


def array(*names):
    rows = [fg.PulsarRow(name, ra=284.4, dec=9.7) for name in names]
    return fg.make_array(rows, ntoas=30, rng=1)


def test_noise_under_another_name_gives_the_same_mock():
    def mock(name):
        values = {"efac": 3.0, "red_noise_log10_A": -13.0, "red_noise_gamma": 3.0}
        noisedict = {f"{name}_{key}": value for key, value in values.items()}
        assert fg.unused_noise(array("B1855+09"), noisedict) == {}
        return fg.mock_array(array("B1855+09"), noisedict=noisedict, rng=1)[0].residuals.tolist()

    assert mock("J1857+0943") == mock("1855+09") == mock("B1855+09")


def test_two_noise_models_of_one_pulsar_are_not_mixed():
    other = {"J1857+0943_efac": 2.0, "J1857+0943_dm_gp_log10_A": -13, "J1857+0943_dm_gp_gamma": 2}
    reasons = fg.unused_noise(array("B1855+09"), {"B1855+09_efac": 1.0} | other)
    assert reasons == dict.fromkeys(
        other, "it is for B1855+09, which has values under another name"
    )


def test_a_mock_of_one_pulsar_under_two_names_warns():
    with pytest.warns(fg.FakeptaGWBWarning, match=r"B1855\+09 and J1857\+0943.*merge_arrays"):
        fg.mock_array(array("B1855+09", "J1857+0943"), rng=1)


@pytest.mark.parametrize("b_position, j_position", pulsar_names.J_POSITIONS.items())
def test_each_listed_j_name_precesses_into_its_b_name(b_position, j_position):
    assert pulsar_names.is_in_range(b_position, j_position)


def test_a_neighbour_of_a_b_pulsar_is_not_taken_for_it():
    assert pulsar_names.same_pulsar("J1824-2452", "J1824-2452A")
    assert not pulsar_names.same_pulsar("B1907+12", "J1910+1256")
    with pytest.warns(fg.FakeptaGWBWarning, match=r"count as two: B1907\+12 and J1910\+1256"):
        fg.mock_array(array("B1907+12", "J1910+1256"), rng=1)
