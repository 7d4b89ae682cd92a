"""Builds the Containerfile, and runs the Kubernetes pods with podman on a lab's routers."""

import os
import shutil
from functools import partial

import pytest

from tests.commands import invoke, wait_for
from tests.deploy.hosts import FETCHED, PIP_CONF, network_of, run, verdict_of
from tests.deploy.pods import pods_in
from tests.lab.labs import running_lab
from tests.networks import ROOT, network
from whichlink.lab.experiment import lab_plan
from whichlink.planner.sharding import split

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]

# Left alone, podman raises these above the caller's own, which not every machine allows.
LIMITS = "--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"
HOSTS_USER = 999  # as `useradd --system whichlink` might make it


@pytest.fixture(scope="module")
def podman(tmp_path_factory):
    """With a store of its own, which holds the image."""
    folder = tmp_path_factory.mktemp("podman")
    store = f"--root={folder}/store", f"--runroot={folder}/run"
    plain = "--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=none"
    podman = partial(run, "podman", *store, *plain)
    (folder / "pip.conf").write_text(PIP_CONF)
    wheels = f"-v{FETCHED}/wheels:/wheels:ro", f"-v{folder}/pip.conf:/etc/pip.conf:ro"
    try:
        podman("import", FETCHED / "python.tar", "localhost/base")
        options = "--build-arg=BASE=localhost/base", "--network=none", "--pull-never", *LIMITS
        build = partial(podman, "build", *options, *wheels, "-f", ROOT / "deploy/Containerfile")
        build("-twhichlink", ROOT)
        build("--target=agent", "-twhichlink-agent", ROOT)
        yield podman
    finally:
        podman("rm", "--all", "--force", "--time=0")
        podman("rmi", "--all", "--force")


def confinement(pod, volumes):
    """Return podman's flags for the pod's security context, memory limit and volumes."""
    context = pod.spec.get("securityContext", {}) | pod.container["securityContext"]
    assert context["readOnlyRootFilesystem"]
    assert not context["allowPrivilegeEscalation"]
    yield from ("--read-only", "--read-only-tmpfs=false", "--security-opt=no-new-privileges")
    yield from (f"--cap-drop={name}" for name in context["capabilities"]["drop"])
    yield from (f"--cap-add={name}" for name in context["capabilities"].get("add", ()))
    yield from [f"--user={context.get('runAsUser')}"] * ("runAsUser" in context)
    yield f"--memory={pod.container['resources']['limits']['memory'].rstrip('i').lower()}"
    for mount in pod.container["volumeMounts"]:
        (folder := volumes / mount["name"]).mkdir(parents=True, exist_ok=True)
        if "fsGroup" in context:
            os.chown(folder, 0, context["fsGroup"])
            folder.chmod(0o2775)
        yield f"-v{folder}:{mount['mountPath']}"


@pytest.fixture(autouse=True)
def no_containers(podman):
    """Each test names them after its routers."""
    podman("rm", "--all", "--force", "--time=0")


def run_pod(podman, lab, node, pod, command, hosts, volumes):
    """Start it on the router, under that router's name. `hosts` stand in for the cluster's DNS."""
    arguments, variables = command
    variables = variables | {"WHICHLINK_COLLECTOR_INTERVAL": "1"}
    podman(
        *("run", "--detach", f"--name={node}"),
        f"--network=ns:{network_of(lab, node)}",
        *(f"--add-host={name}:{address}" for name, address in hosts.items()),
        *(f"--env={name}={value}" for name, value in variables.items()),
        *LIMITS,
        *confinement(pod, volumes / node),
        *(pod.container["image"], *arguments),
    )


def as_secret(folder, pod):
    """Give the files the group and the mode that the pod's secret has."""
    (secret,) = (volume["secret"] for volume in pod.spec["volumes"] if "secret" in volume)
    for file in folder.iterdir():
        os.chown(file, 0, pod.spec["securityContext"]["fsGroup"])
        file.chmod(secret["defaultMode"])


def status_of(podman, node):
    return verdict_of(podman("exec", node, "whichlink", "status", "--json", status=None))


def test_the_pods_join_find_the_network_and_name_a_bad_link(podman, tmp_path):
    [collector], [agent] = (
        pods_in(ROOT / f"deploy/kubernetes/{name}.yaml") for name in ("collector", "agent")
    )
    with running_lab(network("a-r b-r c-r m-r", edges="abc"), "--method=ttl", "--bare") as lab:
        addresses = lab.client.describe().addresses
        hosts = {"whichlink-collector-0.whichlink-collector": addresses["m"]}

        def start(pod, node, token=None):
            run_pod(
                podman, lab, node, pod, pod.command(token, node, addresses[node]), hosts, tmp_path
            )

        def until(condition):
            def holds():
                verdict = status_of(podman, "m")
                return verdict if verdict and condition(verdict) else None

            return wait_for(holds, 120)

        def get(route):
            script = (
                "import sys, urllib.request as r; print(r.urlopen(sys.argv[1]).read().decode())"
            )
            return podman("exec", "m", "python", "-c", script, f"http://127.0.0.1:9850{route}")

        (keys := tmp_path / "m/keys").mkdir(parents=True)
        invoke("keys", "create", keys / "collector")
        as_secret(keys, collector)
        # One node has its key already, which only its own user whichlink can read.
        (spool := tmp_path / "a/spool").mkdir(parents=True, mode=0o700)
        invoke("keys", "create", spool / "a")
        for path in (spool, spool / "a.key"):
            shutil.chown(path, HOSTS_USER, HOSTS_USER)

        try:
            start(collector, "m")
            files = "--key=/keys/collector.key", "--allow-list=/data/agents.json"
            token = podman("exec", "m", "whichlink", "keys", "token", *files)
            for node in "abc":
                start(agent, node, token)
            until(lambda verdict: len(verdict.links_in("healthy")) == 3 and not verdict.learning)
            lab.client.inject(["a--r:loss=20%"])
            verdict = until(lambda verdict: [len(fault.links) for fault in verdict.faults] == [1])
            assert "a" in verdict.faults[0].links[0].replace("->", "--").split("--")

            get(collector.container["livenessProbe"]["httpGet"]["path"])
            assert "<html" in get("/")
            url = "http://whichlink-collector-0.whichlink-collector.monitoring.svc:9850"
            assert f'url="{url}"' in get("/metrics")
            podman("stop", *"abcm")
            assert podman("inspect", "--format={{.State.ExitCode}}", *"abcm").split() == ["0"] * 4
        finally:
            for node in "abcm":
                podman("logs", "--names", node, status=None)


def test_three_shards_name_a_bad_link_once_and_outlast_the_loss_of_one(podman, tmp_path):
    [shard], [agent] = (
        pods_in(ROOT / f"deploy/kubernetes/{name}.yaml") for name in ("shards", "agent")
    )
    shards = "m0", "m1", "m2"
    routers = network("a-x b-x x-y c-y d-y m0-x m1-x m2-y", edges="abcd")
    plan = split(lab_plan(routers, "end-to-end"), len(shards))
    (keys := tmp_path / "keys").mkdir()
    invoke("keys", "create", keys / "collector")
    for node in "abcd":
        (spool := tmp_path / node / "spool").mkdir(parents=True)
        invoke("keys", "create", spool / node)
        invoke("keys", "enrol", node, spool / f"{node}.pub", "--allow-list", keys / "agents.json")
        shutil.copy(keys / "collector.pub", spool)
    for node in shards:
        as_secret(shutil.copytree(keys, tmp_path / node / "keys"), shard)
        (tmp_path / node / "plan").mkdir()
        plan.save(tmp_path / node / "plan/plan.json")
        (tmp_path / node / "plan/plan.json").chmod(0o644)  # as in a ConfigMap

    def until(condition, nodes=shards):
        def holds():
            verdicts = [status_of(podman, node) for node in nodes]
            return verdicts if all(verdicts) and condition(verdicts) else None

        return wait_for(holds, 120)

    def are_healthy(verdicts):
        healthy = sorted(link for verdict in verdicts for link in verdict.links_in("healthy"))
        return healthy == sorted(plan.measured_links) and not any(v.learning for v in verdicts)

    with running_lab(plan, "--bare") as lab:
        addresses = lab.client.describe().addresses
        name = "whichlink-shard-{shard}.whichlink-shard"
        hosts = {name.format(shard=n): addresses[node] for n, node in enumerate(shards)}

        try:
            for index, node in enumerate(shards):
                command = shard.command(None, index=index)
                run_pod(podman, lab, node, shard, command, hosts, tmp_path)
            for node in "abcd":
                flags = [f"--name={node}", f"--collector=tcp://{name}:9851", "--spool=/spool"]
                flags += [f"--key=/spool/{node}.key", "--collector-key=/spool/collector.pub"]
                run_pod(podman, lab, node, agent, (["agent", *flags], {}), hosts, tmp_path)
            until(are_healthy)

            lab.client.inject(["x->y:delay=20ms"])
            verdicts = until(lambda verdicts: any(v.links_in("faulty") for v in verdicts))
            [(owner, fault)] = [(shards[v.shard], f) for v in verdicts for f in v.faults]
            assert fault.links == ("x--y",)

            podman("kill", owner)
            others = [node for node in shards if node != owner]
            killed_at = status_of(podman, others[0]).interval
            later = until(lambda verdicts: verdicts[0].interval > killed_at + 5, others)
            assert not any(verdict.faults for verdict in later)
            podman("start", owner)
            [back] = until(lambda verdicts: all(verdicts[0].agents.values()), [owner])
            assert [one.incident for one in back.faults] == [fault.incident]
        finally:
            for node in (*shards, *"abcd"):
                podman("logs", "--names", node, status=None)
