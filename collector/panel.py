"""A judge for each service profile, acting as one."""

from collections.abc import Mapping, Sequence

from whichlink.collector.judge import Judge
from whichlink.collector.settings import Settings
from whichlink.model.plan import Plan
from whichlink.model.report import Result
from whichlink.model.task import TapTask, Task
from whichlink.model.verdict import LinkStatus, Verdict

_WORST_FIRST = ("faulty", "suspect", "healthy", "unknown")


class Panel:
    def __init__(self, plan: Plan, settings: Settings) -> None:
        settings.check(plan)
        self._judges = {p.name: Judge(plan, settings, p) for p in settings.profiles}

    def tasks(self) -> Mapping[str, Task]:
        first, *others = (judge.tasks() for judge in self._judges.values())
        return {
            name: _joined(task, [tasks[name] for tasks in others]) for name, task in first.items()
        }

    def judge(
        self, interval: int, results: Mapping[str, Result], agents: dict[str, bool]
    ) -> Verdict:
        """A link is as bad as its worst profile, and otherwise has the first one's numbers."""
        verdicts = [judge.judge(interval, results, agents) for judge in self._judges.values()]
        if len(verdicts) == 1:
            return verdicts[0]
        return verdicts[0].with_fields(
            mode=max(verdict.mode for verdict in verdicts),
            links={
                link: min((verdict.links[link] for verdict in verdicts), key=_rank)
                for link in verdicts[0].links
            },
            profiles={name: v.links for name, v in zip(self._judges, verdicts, strict=True)},
            watched=sum(verdict.watched for verdict in verdicts),
            learning=sum(verdict.learning for verdict in verdicts),
            **{
                key: [item for verdict in verdicts for item in getattr(verdict, key)]
                for key in ("violations", "faults", "unexplained", "paths")
            },
        )


def _joined(task: Task, others: Sequence[Task]) -> Task:
    if not others:
        return task
    probing = [one for one in (task, *others) if not isinstance(one, TapTask)]
    return task.with_fields(streams=[stream for one in probing for stream in one.streams])


def _rank(link: LinkStatus) -> int:
    return _WORST_FIRST.index(link.state)
