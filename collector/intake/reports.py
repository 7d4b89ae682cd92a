"""Intake hands on each interval's reports in this form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from whichlink.model.reasons import Why
from whichlink.model.report import Result, StampResult, TapResult, Trouble, TtlResult
from whichlink.model.verdict import AgentTrouble

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass(frozen=True)
class Past:
    """The interval is long over, so nothing can be tried that would refute what it shows."""

    policed: frozenset[str]  # the routers that trials at other times have shown to limit answers


@dataclass(frozen=True)
class Reports:
    interval: int
    results: Mapping[str, Result]  # by agent
    absences: Mapping[str, Why] = field(default_factory=dict)  # for the agents without a result
    past: Past | None = None

    def of(self, agent: str, kind: type[AnyResult]) -> AnyResult | Why:
        """Return the agent's result, or why it has none of this kind."""
        if isinstance(result := self.results.get(agent), kind):
            return result
        if isinstance(result, StampResult) and kind is TtlResult:
            return result.echoes if isinstance(result.echoes, kind) else _without_echoes(agent)
        return self.absences.get(agent) or Why("no_report", f"No report has come from {agent}.")

    def in_vrf(self, vrf: str) -> "Reports":
        """Return what the agents have measured in a VRF other than their usual one."""
        results: dict[str, Result] = {}
        absences = dict(self.absences)
        for agent, result in self.results.items():
            if not isinstance(result, TapResult) and result.vrfs and vrf in result.vrfs:
                results[agent] = result.vrfs[vrf]
            else:
                detail = f"The agent {agent} has not reported on the VRF {vrf}."
                absences[agent] = Why("no_report", f"{detail} If that lasts, upgrade it.")
        return replace(self, results=results, absences=absences)

    @property
    def troubles(self) -> tuple[AgentTrouble, ...]:
        return tuple(
            AgentTrouble(agent=agent, reason=trouble.reason, detail=trouble.detail)
            for agent, result in sorted(self.results.items())
            for trouble in result.all_troubles
        )


def _without_echoes(agent: str) -> Why:
    detail = f"The agent {agent} has not reported on the targets. If that lasts, upgrade it."
    return Why("no_report", detail)


def why_of(agent: str, trouble: Trouble) -> Why:
    return Why(trouble.reason, f"The agent {agent} has trouble. {trouble.detail}")
