import pytest

from tests.commands import invoke
from tests.lab.scenario_files import SCENARIOS, assert_as_marked, names_in

ON_REAL_PACKETS = ["short-outage", "all-nuisances", "shifted-sequence-numbers", "queueing-mirror"]


@pytest.mark.parametrize("name", names_in("taps"))
def test_simulated(name):
    assert_as_marked(name, "simulator")


def test_simulated_on_random_networks():
    assert len(assert_as_marked("taps/random-link-loses", "simulator", runs=6).grades) == 6


@pytest.mark.lab
@pytest.mark.parametrize("name", ON_REAL_PACKETS)
def test_on_real_packets(name):
    assert assert_as_marked(f"taps/{name}", "lab").grades


def test_a_gap_in_a_mirror_is_no_outage_when_no_tcp_is_among_the_sampled_connections():
    file = SCENARIOS / "taps/mirror-out-for-a-moment.yaml"
    assert "1 right" in invoke("lab", "run", file, "--simulate", "--seed=11", "--tap-sampling=4")
