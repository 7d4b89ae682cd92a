"""The files under deploy/, by the tools that read them."""

import os
import re
import subprocess

import kubernetes_validate
import pytest
import yaml

from tests.commands import invoke, whichlink
from tests.deploy.pods import MANIFESTS, pods_in
from tests.networks import ROOT

DEPLOY = ROOT / "deploy"


def check(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.needs("promtool", "amtool")
def test_prometheus_and_alertmanager_accept_their_files_and_the_rules_pass_their_tests():
    folder = DEPLOY / "prometheus"
    files = ("prometheus.yml", "federation.yml", "kubernetes.yml")
    check("promtool", "check", "config", *(folder / name for name in files))
    check("amtool", "check-config", folder / "alertmanager.yml")
    assert "SUCCESS" in check("promtool", "test", "rules", folder / "alerts.test.yml")


def test_each_alert_has_a_test_and_a_runbook_entry():
    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in (rule for group in groups for rule in group["rules"] if "alert" in rule):
        assert rule["alert"] in (DEPLOY / "prometheus/alerts.test.yml").read_text()
        anchor = rule["alert"].lower()
        assert rule["annotations"]["runbook"].endswith(f"}}}}/manual/runbook.md#{anchor}")
        assert f"\n## {rule['alert']}\n" in (ROOT / "docs/runbook.md").read_text()


@pytest.mark.needs("systemd-analyze")
def test_systemd_has_nothing_to_say_of_the_units():
    assert check("systemd-analyze", "verify", *DEPLOY.glob("systemd/*.service")) == ""


every_manifest = pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda path: path.name)


@every_manifest
@pytest.mark.parametrize("age", [0, -1], ids=["oldest", "newest"])
def test_the_manifests_fit_the_schemas_of_kubernetes(manifest, age):
    version = kubernetes_validate.utils.all_versions()[age]
    for resource in yaml.safe_load_all(manifest.read_text()):
        kubernetes_validate.validate(resource, version, strict=True)


@every_manifest
def test_the_pods_settings_are_sound(manifest, tmp_path):
    """One folder stands for all volumes, and holds what the manifests' comments say to make."""
    invoke("keys", "create", tmp_path / "collector")
    files = f"--key={tmp_path}/collector.key", f"--allow-list={tmp_path}/agents.json"
    token = invoke("keys", "token", *files).splitlines(keepends=True)[0]
    if shards := re.search(r"whichlink plan network.yaml (.*) -o plan.json", manifest.read_text()):
        invoke("plan", ROOT / "examples/wan.yaml", *shards[1].split(), "-o", tmp_path / "plan.json")
    pods = pods_in(manifest)
    assert pods
    for pod in pods:
        arguments, environment = pod.command(token)
        volumes = "|".join(mount["mountPath"] for mount in pod.container["volumeMounts"])
        arguments = [re.sub(f"(^|=)(?:{volumes})", rf"\1{tmp_path}", one) for one in arguments]
        assert "are sound" in whichlink(*arguments, "--check", env=os.environ | environment).stdout
        if arguments[0] == "collector":
            assert any(re.fullmatch(r"--external-url=https?://[^$]+", one) for one in arguments)
