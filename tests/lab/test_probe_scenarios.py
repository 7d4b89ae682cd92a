import pytest

from tests.lab.scenario_files import assert_as_marked, names_in

ON_REAL_PACKETS = [
    *("flapping-link", "acl-drops-echoes", "twamp-responder"),
    *("blackhole-aggregate", "mtu-black-hole-from-start", "hidden-tunnel"),
]


@pytest.mark.parametrize("name", names_in("probes"))
def test_simulated(name):
    assert_as_marked(name, "simulator", runs=2)


def test_simulated_on_random_networks():
    assert len(assert_as_marked("probes/random-link-loses", "simulator", runs=10).grades) == 10


def test_simulated_on_a_grown_network():
    assert assert_as_marked("probes/outage-with-arp", "simulator", runs=3, grow=5).grades


@pytest.mark.lab
@pytest.mark.parametrize("name", ON_REAL_PACKETS)
def test_on_real_packets(name):
    assert assert_as_marked(f"probes/{name}", "lab").grades
