"""A judge for each service profile, acting as one."""

from collections.abc import Mapping

from whichlink.collector.memory import Memory
from whichlink.collector.pipeline import Pipeline, RouteNews
from whichlink.collector.settings import Settings
from whichlink.model.plan import Plan
from whichlink.model.report import Result
from whichlink.model.task import Task, joined
from whichlink.model.verdict import LinkStatus, Verdict

_WORST_FIRST = ("faulty", "suspect", "healthy", "unknown")


class Evaluator:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        memories: Mapping[str, Memory],
        watch_all: bool = False,
    ) -> None:
        self._pipelines = {
            p.name: Pipeline(plan, settings, p, memories.get(p.name), watch_all)
            for p in settings.profiles_for(plan)
        }

    def memories(self) -> dict[str, Memory]:
        return {name: judge.memory() for name, judge in self._pipelines.items()}

    def tasks(self) -> Mapping[str, Task]:
        first, *others = (judge.tasks() for judge in self._pipelines.values())
        return (
            {name: joined([first[name], *(own[name] for own in others)]) for name in first}
            if others
            else first
        )

    def judge(
        self,
        interval: int,
        results: Mapping[str, Result],
        agents: dict[str, bool],
        routes: RouteNews,
    ) -> Verdict:
        """A link is as bad as its worst profile, and otherwise has the first one's numbers."""
        verdicts = [
            judge.judge(interval, results, agents, routes) for judge in self._pipelines.values()
        ]
        if len(verdicts) == 1:
            return verdicts[0]
        return verdicts[0].with_fields(
            mode=max(verdict.mode for verdict in verdicts),
            links={
                link: min((verdict.links[link] for verdict in verdicts), key=_rank)
                for link in verdicts[0].links
            },
            profiles={name: v.links for name, v in zip(self._pipelines, verdicts, strict=True)},
            watched=sum(verdict.watched for verdict in verdicts),
            learning=sum(verdict.learning for verdict in verdicts),
            **{
                key: [item for verdict in verdicts for item in getattr(verdict, key)]
                for key in ("violations", "faults", "unexplained", "paths")
            },
        )


def _rank(link: LinkStatus) -> int:
    return _WORST_FIRST.index(link.state)
