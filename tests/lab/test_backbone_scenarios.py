import pytest

from tests.lab.scenario_files import assert_as_marked, names_in

ON_REAL_PACKETS = [
    "mpls-with-a-plan",
    pytest.param("dead-bond-member", marks=pytest.mark.slow),
    "dual-stack-ipv6-only",
]


@pytest.mark.parametrize("name", names_in("backbones"))
def test_simulated(name):
    assert assert_as_marked(name, "simulator").grades


@pytest.mark.lab
@pytest.mark.parametrize("name", ON_REAL_PACKETS)
def test_on_real_packets(name):
    assert assert_as_marked(f"backbones/{name}", "lab").grades
