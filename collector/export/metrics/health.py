"""These metrics tell how whichlink itself is doing."""

from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client.core import Metric

from whichlink import __version__
from whichlink.collector.core import Collector
from whichlink.collector.export.metrics.families import counter, gauge, seconds, single
from whichlink.collector.intake.admission import Rejection
from whichlink.collector.service import Service
from whichlink.model.verdict import AgentHealth, Verdict


def of_plan(verdict: Verdict) -> Iterator[Metric]:
    end = (verdict.interval + 1) * verdict.interval_s
    for name, meaning, value in (
        ("verdict_timestamp_seconds", "The end of the last interval that was judged.", end),
        ("diagnosing", "1 while the diagnosis set is watched.", verdict.mode == "diagnosing"),
        ("suspects_unweighed", "Above 0 if the search was cut short.", verdict.unweighed),
        ("measurements_watched", "Measurements that agents are asked for.", verdict.watched),
        ("measurements_learning", "Measurements still learning their baseline.", verdict.learning),
        ("measurements_violating", "Measurements that show a fault.", len(verdict.violations)),
        ("measurements_rerouted", "Measurements off their routes.", len(verdict.route_changes)),
    ):
        yield single(name, meaning, value)
    meaning, counters = "How many shards there are; and which this is.", verdict.counters
    yield gauge("shards", meaning, "number", [(str(verdict.shard), verdict.shards)])
    meaning = "1 while the routers' counters cannot be read from Prometheus."
    yield single("counters_read_failing", meaning, bool(counters.problem) if counters else None)
    meaning = "Ports of the network file, by whether Prometheus has series for them."
    ports = (
        {"found": counters.found, "missing": counters.ports - counters.found} if counters else {}
    )
    yield gauge("counters_ports", meaning, "state", ports.items())
    if topology := verdict.topology:
        age_s = max(0, end - topology.planned_at)
        yield single("plan_age_seconds", "Since the plan in use was loaded or made.", age_s)
        yield single(
            "network_read_failing",
            "1 while the network cannot be read or planned for, and the old plan runs on.",
            topology.problem is not None,
        )
        meaning = "Routes of the plan that traces have shown to be wrong."
        yield single("route_differences", meaning, len(topology.differences))
        meaning = "Present while no trace gets to or from this agent or target."
        yield gauge("unreached", meaning, "node", ((name, 1) for name in topology.unreached))
        meaning = "Times that reading or planning for the network has begun to fail."
        yield counter("network_read_errors", meaning, "", [(topology.read_errors,)])
        yield gauge(
            "link_coverage_lost",
            "Present while changed routes leave the link uncovered; and which monitors would help.",
            "link restored_by",
            ((link, ",".join(topology.restored_by), 1) for link in topology.lost_links),
        )


def of_judging(collector: Collector, now: float) -> Metric:
    is_judging = not (collector.obstacle or collector.is_stalled(now))
    shard = collector.verdict.shard
    meaning = "0 while the collector gives no verdicts, or none that could open an incident."
    return gauge(
        "judging", meaning, "shard_number", [("" if shard is None else str(shard), is_judging)]
    )


def of_agents(verdict: Verdict, agents: Sequence[AgentHealth]) -> Iterator[Metric]:
    yield gauge(
        "agent_up", "1 if the agent was heard from lately.", "agent", verdict.agents.items()
    )
    yield gauge(
        "agent_trouble",
        "Present while something keeps the agent from measuring.",
        "agent reason",
        sorted({(trouble.agent, trouble.reason, 1) for trouble in verdict.troubles}),
    )
    yield gauge(
        "agent_clock_offset_seconds",
        "How far its clock is ahead of the collector's, less a message's transit time.",
        "agent",
        ((agent.name, agent.clock_offset_s) for agent in agents),
    )
    yield gauge(
        "agent_clock_step_seconds",
        "The last step of a tap's clock against the others.",
        "agent",
        ((name, seconds(step_ms)) for name, step_ms in verdict.clock_steps_ms.items()),
    )
    yield gauge(
        "agent_spooled_reports",
        "Reports that the agent holds for this collector.",
        "agent",
        ((agent.name, agent.spooled) for agent in agents),
    )
    yield counter(
        "agent_dropped_reports",
        "Reports that found no room in the agent's spool.",
        "agent",
        ((agent.name, agent.dropped) for agent in agents),
    )
    yield counter(
        "agent_reports",
        "Reports stored, by fate: judged, late, missed, early, other_plan, repeat, resent.",
        "agent fate",
        ((a.name, *item) for a in agents for item in ({"late": 0} | a.reports).items()),
    )
    yield counter(
        "agent_unanswered_probes",
        "Probes that its reflector left unanswered, since the reply would have been longer.",
        "agent",
        ((agent.name, agent.unanswered_probes) for agent in agents if agent.unanswered_probes),
    )
    yield counter(
        "agent_frames",
        "Frames at a tap, by fate: used, duplicate, dropped, or why they were skipped.",
        "agent fate",
        ((agent.name, *item) for agent in agents for item in agent.frames.items()),
    )


def of_collector(service: Service, url: str) -> Iterator[Metric]:
    meaning = "Always 1. The URL is that of the collector's page."
    yield gauge("collector_info", meaning, "version url", [(__version__, url, 1)])
    yield counter(
        "messages_rejected",
        "Messages and connections that were refused.",
        "reason",
        ((reason, service.rejected[reason]) for reason in get_args(Rejection)),
    )
    meaning = "When the last token with which agents can join expires."
    yield single("token_expiry_timestamp_seconds", meaning, service.token_expiry)
    store = service.store
    yield single("database_writable", "0 while writes fail, as on a full disk.", not store.problem)
    yield single("database_used_bytes", "Without its free pages.", store.used_bytes)
    yield counter("database_errors", "Writes that failed.", "", [(store.errors,)])
