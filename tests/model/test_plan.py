import json
import os
import stat

import pytest

from tests.networks import ROOT
from whichlink.model import InputError, Plan
from whichlink.planner import make_plan, read_network


def campus_plan(method="passive"):
    return make_plan(read_network(ROOT / "examples/campus.yaml"), method)


@pytest.mark.parametrize("method", ["passive", "ttl"])
def test_a_saved_plan_opens_whole(tmp_path, method):
    plan = campus_plan(method)
    plan.save(tmp_path / "plan.json")
    loaded = Plan.load(tmp_path / "plan.json")
    assert loaded == plan
    assert loaded.fingerprint == plan.fingerprint
    assert os.listdir(tmp_path) == ["plan.json"]


def test_saving_follows_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "real.json").touch(0o600)
    (tmp_path / "plan.json").symlink_to("real.json")
    campus_plan().save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "real.json") == campus_plan()
    assert stat.S_IMODE((tmp_path / "real.json").stat().st_mode) == 0o600


def test_a_failed_save_leaves_the_old_plan(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        campus_plan().save(tmp_path / "plan.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda plan: plan.update(format=2), "format: this release reads format 1, not 2"),
        (lambda plan: plan.pop("network"), "network: this is required"),
        (lambda plan: plan["monitors"].pop(0), r"measurements\[0\]: unknown monitor 'north'"),
        (lambda plan: plan["measurements"][1].update(id="m1"), "id 'm1' is used twice"),
        (lambda plan: plan["measurements"][0].update(links=["x->y"]), "unknown link 'x->y'"),
        (lambda plan: plan["measurements"][0]["route"].reverse(), "do not follow its route"),
        (lambda plan: plan["measurements"][0].pop("flow"), "needs two monitors and a flow"),
    ],
)
def test_a_damaged_plan_is_refused_with_the_place(tmp_path, damage, message):
    data = json.loads(campus_plan().to_json())
    damage(data)
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=f"plan.json: .*{message}"):
        Plan.load(tmp_path / "plan.json")
