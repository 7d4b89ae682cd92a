import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer

from whichlink.agent.tap.settings import parse_tunnels
from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DelayOption,
    DemandsOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    check_demands_option,
    make_settings,
)
from whichlink.cli.tap_options import MtuOption, NameTrafficOption, UnwrapOption
from whichlink.cli.verdict_text import (
    drop_line,
    evidence_lines,
    fault_line,
    flow_line,
    path_line,
    trouble_line,
)
from whichlink.collector.export.demands import write_demands
from whichlink.collector.settings import Settings
from whichlink.lab.replay import replay
from whichlink.model.errors import InputError, unknown
from whichlink.model.plan import Plan
from whichlink.model.verdict import AgentTrouble, Fault, SelectiveDrop, Verdict


@dataclass
class _Episode:
    from_s: float
    to_s: float = 0
    sightings: list[Fault] = field(default_factory=list)

    def fault(self) -> Fault:
        """The fault's smallest group, with the loss or delay that it had for most of the time."""
        narrowest = min(reversed(self.sightings), key=lambda fault: len(fault.links))
        sizes = {
            key: round(median(values), 6)
            for key in ("loss", "delay_ms")
            if (values := [getattr(f, key) for f in self.sightings if getattr(f, key) is not None])
        }
        return narrowest.with_fields(**sizes)


@dataclass
class _Remarks:
    """Collects the selective drops and the mirrors' troubles, which are no link's fault."""

    drops: dict[object, SelectiveDrop] = field(default_factory=dict)  # each as it was last seen
    troubles: dict[AgentTrouble, None] = field(default_factory=dict)

    def note(self, timed: tuple[float, Verdict]) -> tuple[float, Verdict]:
        self.drops |= {(one.source, one.target, one.by): one for one in timed[1].selective_drops}
        self.troubles |= dict.fromkeys(timed[1].troubles)
        return timed

    def as_data(self) -> dict[str, Any]:
        return {
            "selective_drops": [drop.model_dump() for drop in self.drops.values()],
            "troubles": [trouble.model_dump() for trouble in self.troubles],
        }


def command(
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN", help="A passive or flows plan.")],
    captures: Annotated[
        list[str],
        typer.Argument(metavar="TAP=CAPTURE...", help="A pcap or pcapng file for each tap."),
    ],
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="An interval's length; by default 10, or an eighth of a short capture.",
        ),
    ] = None,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    unwrap: UnwrapOption = None,
    mtu: MtuOption = 1500,
    name_traffic: NameTrafficOption = False,
    demands: DemandsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Name bad links from captures taken at the taps. Nothing is sent, and no privilege is needed.

    Example: whichlink replay plan.json north=north.pcap south=south.pcap.gz
    """
    plan = Plan.load(plan_file)
    check_demands_option(demands, plan)
    settings = make_settings(
        Settings.interval_s if interval is None else interval,
        loss_threshold,
        delay_threshold,
        link_threshold,
        localizer,
    )
    settings.check(plan)
    files = _files_by_tap(plan, captures)
    verdicts = replay(
        plan,
        files,
        replace(settings, path_figures=True),
        interval_s=interval,
        udp_tunnels=parse_tunnels(unwrap),
        mtu=mtu,
        names_traffic=name_traffic,
    )
    remarks = _Remarks()
    episodes, observed, last = _follow(map(remarks.note, verdicts))
    if demands:
        write_demands(demands, last.flows)
    unobserved = [link for link in plan.links if link not in observed and plan.traits.judges_links]

    if as_json:
        result: dict[str, Any] = last.as_data()
        faults = [
            e.fault().model_dump(exclude_none=True) | {"from_s": e.from_s, "to_s": e.to_s}
            for e in episodes
        ]
        keys = ("paths", "flows", "clock_steps_ms")
        found = {"faults": faults, "unknown": unobserved} | remarks.as_data()
        print(json.dumps(found | {key: result[key] for key in keys}))
        return
    for line in (*map(path_line, last.paths), *map(flow_line, last.flows)):
        print(line)
    for tap, step_ms in last.clock_steps_ms.items():
        print(f"The clock of {tap} stepped by {step_ms:+.1f} ms.")
    for line in (*map(drop_line, remarks.drops.values()), *map(trouble_line, remarks.troubles)):
        print(line)
    if unobserved:
        print(f"Unknown, for lack of evidence: {', '.join(unobserved)}")
    for episode in episodes:
        heading = (
            f"From {episode.from_s:.1f} s to {episode.to_s:.1f} s: {fault_line(episode.fault())}"
        )
        print(heading, *evidence_lines(episode.fault()), sep="\n  ")
    if not episodes and plan.traits.judges_links:
        print("No fault was found.")


def _files_by_tap(plan: Plan, captures: list[str]) -> dict[str, Path]:
    names, files = [monitor.name for monitor in plan.monitors], {}
    for argument in captures:
        tap = max(
            (name for name in names if argument.startswith(f"{name}=")), key=len, default=None
        )
        if "=" not in argument:
            raise InputError(f"{argument!r}: expected TAP=CAPTURE, as in {names[0]}={argument}")
        if tap is None:
            raise InputError(unknown("tap", argument.partition("=")[0], names))
        if tap in files:
            raise InputError(f"the tap {tap!r} is given twice; join its captures with mergecap")
        files[tap] = Path(argument[len(tap) + 1 :])
    return files


def _follow(verdicts: Iterable[tuple[float, Verdict]]) -> tuple[list[_Episode], set[str], Verdict]:
    """The faults over time, the links that were ever observed, and the last verdict."""
    episodes: list[_Episode] = []
    ongoing: list[_Episode] = []
    observed: set[str] = set()
    for end_s, verdict in verdicts:
        observed.update(name for name, link in verdict.links.items() if link.state != "unknown")
        before, ongoing = ongoing, []
        for fault in verdict.faults:
            episode = next((e for e in before if e.sightings[-1].overlaps(fault)), None)
            if episode is None:
                episodes.append(episode := _Episode(_in_captures(fault.began, verdict, end_s)))
            if fault not in episode.sightings[-1:]:
                episode.sightings.append(fault)
            episode.to_s = _in_captures(fault.last_seen, verdict, end_s)
            ongoing.append(episode)
        for incident in (one for one in verdict.ended if one.fault.short):
            times = incident.opened, incident.closed
            from_s, to_s = (_in_captures(time, verdict, end_s) for time in times)
            episodes.append(_Episode(from_s, to_s, [incident.fault]))
    return episodes, observed, verdict


def _in_captures(time: float | None, verdict: Verdict, end_s: float) -> float:
    """The verdict's times count from its own interval's end, which is `end_s` in the captures."""
    return max(0.0, round((time or 0) + end_s - (verdict.interval + 1) * verdict.interval_s, 3))
