"""A method joins from outside, by three entries in registries and no edit to shared code."""

import re

import pytest

from tests.collector.simulated import healthy, run
from tests.commands import invoke
from tests.networks import ROOT, network
from tests.verdicts import blamed
from tests.web import metrics, served
from whichlink.agent.workers import WORKERS
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.evidence.registry import SOURCES
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import InputError, Plan
from whichlink.model.methods import METHODS, MethodTraits
from whichlink.model.reasons import Why
from whichlink.model.report import TtlResult
from whichlink.model.task import TtlStream, TtlTask
from whichlink.planner import make_plan
from whichlink.planner.methods import PLANNERS

NET = network("a-b b-c c-d")


def plan_neighbours(job):
    """Each link is pinged from its first end."""
    for forward, _ in job.network.link_hops.values():
        job.measure((forward,), [forward.tail])
    return job.finish({}, job.targets)


class NeighbourSource(EvidenceSource):
    def __init__(self, plan, settings, profile):
        self.plan, self.measurements = plan, plan.measurements

    def tasks(self, watched):
        nodes = self.plan.network.nodes
        return {
            m.route[0]: TtlTask(
                streams=[TtlStream(id=m.id, address=nodes[m.route[1]].address, rate=200, hops=1)],
                timeout_s=0.3,
            )
            for m in watched
        }

    def read(self, watched, reports):
        evidence = Evidence(reports.interval)
        for m in watched:
            links, result = self.plan.links_of(m), reports.of(m.route[0], TtlResult)
            if isinstance(result, Why):
                evidence.add(m, links, result)
            elif count := result.streams.get(m.id):
                delay_ms = count.round_trip.p50_ns / 1e6
                evidence.add(
                    m, links, Reading(m, links, count.sent, count.lost, False, delay_ms, 9)
                )
        return evidence


@pytest.fixture
def registered():
    traits = MethodTraits(monitor="pinger", task="ttl", has_stations=True)
    entries = (METHODS, traits), (PLANNERS, plan_neighbours), (SOURCES, NeighbourSource)
    for registry, entry in entries:
        registry.register("neighbours", entry)
    yield
    for registry, _ in entries:
        registry.unregister("neighbours")


def test_it_is_planned_saved_run_explained_and_exported(registered, tmp_path):
    (tmp_path / "net.json").write_text(NET.model_dump_json(exclude_defaults=True))
    said = invoke("plan", tmp_path / "net.json", "-m", "neighbours", "-o", tmp_path / "plan.json")
    assert "3 of 3 links watched by 3 pingers" in said
    _, simulator = healthy(lab_plan(Plan.load(tmp_path / "plan.json").network, "neighbours"))
    simulator.inject(["c->b:loss=10%"])
    simulator.silent = {"a"}
    assert blamed(run(simulator, 6)) == {("loss", "b--c")}
    with served(simulator) as url:
        assert metrics(url)["link_unknown"] == {("a--b", "agent_silent"): 1}
        assert invoke("explain", "b--c", "--url", url).startswith("b--c is faulty")


def test_a_measurement_that_a_source_forgets_still_gets_a_reason(registered, monkeypatch):
    monkeypatch.setattr(
        NeighbourSource, "read", lambda self, _, reports: Evidence(reports.interval)
    )
    links = run(Simulator(lab_plan(NET, "neighbours"), Settings(1)), 2)[-1].links
    assert {link.reason for link in links.values()} == {"no_report"}


def test_an_unknown_method_or_task_is_an_error(tmp_path):
    with pytest.raises(InputError, match="unknown method 'neighbours'"):
        make_plan(NET, "neighbours")
    text = make_plan(NET, "ttl").to_json().replace('"ttl"', '"tll"')
    (tmp_path / "plan.json").write_text(text)
    assert "did you mean 'ttl'" in invoke("collector", tmp_path / "plan.json", "--check", status=2)
    with pytest.raises(InputError, match="unknown task 'twamp'"):
        WORKERS["twamp"]
    with pytest.raises(InputError, match="unknown method 'neighbours'"):
        SOURCES["neighbours"]


def test_every_method_has_a_planner_a_source_and_a_worker():
    for name in METHODS:
        assert all(map(callable, (PLANNERS[name], SOURCES[name], WORKERS[METHODS[name].task])))


def test_no_code_tests_a_methods_name():
    comparison = re.compile(rf"""method\s*(==|!=|===|in|not in)\s*\(?["']({"|".join(METHODS)})""")
    files = [
        path
        for folder in ("model", "planner", "agent", "collector", "lab", "cli")
        for pattern in ("*.py", "*.js")
        for path in (ROOT / folder).rglob(pattern)
    ]
    assert len(files) > 100
    assert [path for path in files if comparison.search(path.read_text())] == []
