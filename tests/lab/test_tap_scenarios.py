import pytest

from tests.lab.scenario_files import assert_as_marked, names_in

ON_REAL_PACKETS = ["short-outage", "all-nuisances", "loss-under-tcp"]


@pytest.mark.parametrize("name", names_in("taps"))
def test_simulated(name):
    assert_as_marked(name, "simulator")


def test_simulated_on_random_networks():
    assert len(assert_as_marked("taps/random-link-loses", "simulator", runs=6).grades) == 6


@pytest.mark.lab
@pytest.mark.parametrize("name", ON_REAL_PACKETS)
def test_on_real_packets(name):
    assert assert_as_marked(f"taps/{name}", "lab").grades
