"""The bundled scenarios, and small ones that tests write."""

import pytest
import yaml

from tests.networks import ROOT
from whichlink.lab.scenarios.file import scenario_paths
from whichlink.lab.scenarios.scorecard import score

SCENARIOS = ROOT / "scenarios"


def names_in(folder):
    return [f"{folder}/{path.stem}" for path in scenario_paths([SCENARIOS / folder])]


def assert_as_marked(name, backend, runs=1, grow=0):
    result = score(SCENARIOS / f"{name}.yaml", backend, range(runs), grow)
    assert not result.error
    if result.skipped:
        pytest.skip(result.skipped)
    if result.is_known_failure:
        assert result.outcome != "right", "it is right now, so remove its known_failure"
    else:
        seed, grade = result.worst
        assert grade.outcome == "right", "\n".join([f"seed {seed}", *result.changes[seed]])
    return result


def written(folder, **keys):
    """A scenario for taps, with some keys changed. A key that is None is left out."""
    usual = {
        "format": 1,
        "title": "A test",
        "method": "passive",
        "network": str(SCENARIOS / "networks/four-edges.yaml"),
        "duration": "10s",
        "expect": [{"healthy": "all"}],
    }
    path = folder / "case.yaml"
    data = {key: value for key, value in (usual | keys).items() if value is not None}
    path.write_text(yaml.safe_dump(data, sort_keys=False, default_flow_style=None))
    return path


def probing(network="chain", stations=("h1",)):
    """The keys that make it a scenario for stations."""
    file = str(SCENARIOS / f"networks/{network}.yaml")
    return {"method": "ttl", "network": file, "stations": list(stations)}
