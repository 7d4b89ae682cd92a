"""Which of whichlink's own processes run, and how, while some events hold."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from whichlink.lab.events import faults
from whichlink.lab.events.base import Event
from whichlink.model.plan import Plan


@dataclass
class Deployment:
    """A site is the node or link where an agent runs, and is its name unless it was replaced."""

    agents: dict[str, str] = field(default_factory=dict)  # the names of running ones, by site
    stalled: set[str] = field(default_factory=set)  # sites
    revoked: set[str] = field(default_factory=set)  # names
    clock_errors_s: defaultdict[str | None, float] = field(  # by site; None is the collector
        default_factory=lambda: defaultdict(float)
    )
    new_names: dict[str, str] = field(default_factory=dict)  # of routers, in the plan
    plan_name: str = "plan"  # of its file
    has_collector: bool = True
    is_partitioned: bool = False
    is_disk_full: bool = False


def deployment_of(plan: Plan, holding: Iterable[Event]) -> Deployment:
    result = Deployment({monitor.name: monitor.name for monitor in plan.monitors})
    killed = set()
    deleted = set()
    for event in holding:
        match event:
            case faults.AgentStarted():
                result.agents[event.node] = event.node
            case faults.AgentReplaced():
                result.agents[event.agent] = event.by
            case faults.AgentKilled():
                killed.add(event.agent)
            case faults.AgentRevoked():
                deleted.add(event.agent)
            case faults.AgentStalled():
                result.stalled.add(event.agent)
            case faults.ClockStep():
                result.clock_errors_s[event.agent] += -event.by if event.back else event.by
            case faults.Rename():
                result.new_names[event.node] = event.to
            case faults.PlanRenamed():
                result.plan_name = event.to
            case faults.CollectorKilled():
                result.has_collector = False
            case faults.Partition():
                result.is_partitioned = True
            case faults.DiskFull():
                result.is_disk_full = True
    result.revoked = deleted | {result.agents[site] for site in deleted}
    for site in killed | deleted:
        del result.agents[site]
    return result
