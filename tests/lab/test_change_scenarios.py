import pytest

from tests.lab.scenario_files import assert_as_marked, names_in

ON_REAL_PACKETS = ["router-renamed", pytest.param("bad-node-revoked", marks=pytest.mark.slow)]


@pytest.mark.parametrize("name", names_in("changes"))
def test_simulated(name):
    assert_as_marked(name, "simulator")


@pytest.mark.lab
@pytest.mark.parametrize("name", ON_REAL_PACKETS)
def test_on_real_packets(name):
    assert assert_as_marked(f"changes/{name}", "lab").grades
