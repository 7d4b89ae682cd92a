import json
import os
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from whichlink.cli.console import Console
from whichlink.cli.encoding_option import EncodingOption
from whichlink.cli.options import (
    DiscoverOption,
    EdgesOption,
    FormatOption,
    Ipv6Option,
    MethodOption,
    load_network,
)
from whichlink.cli.plan_text import headline
from whichlink.cli.progress import Progress
from whichlink.cli.stopping import Stopped
from whichlink.cli.verdict_text import evidence_lines, fault_line
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.web.server import WebOptions, serving
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.lab import experiment
from whichlink.lab.client import Lab
from whichlink.lab.control import Options
from whichlink.lab.discovered import BUNDLED_FABRIC, default_fault, discovery_plan, real_link
from whichlink.lab.injection import Injection
from whichlink.lab.launch import ANY_PORT, launched
from whichlink.lab.namespaces import LabUnavailableError
from whichlink.lab.simulator import Simulator
from whichlink.model.errors import WhichlinkError
from whichlink.model.plan import Plan


def command(
    network: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Use this network, not the bundled one."),
    ] = None,
    method: MethodOption = "passive",
    discover: DiscoverOption = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC", help="What to break: 'a->b:loss=5%', 'a->b:delay=20ms' or 'a--b:down'."
        ),
    ] = None,
    edges: EdgesOption = None,
    ipv6: Ipv6Option = False,
    file_format: FormatOption = None,
    encoding: EncodingOption = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Use the simulator even where a lab could run.")
    ] = False,
    http: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="Where to serve the page; port 0 is any free one."),
    ] = ANY_PORT,
    stay: Annotated[
        bool, typer.Option("--stay", help="Leave the link broken and the page up, until Ctrl-C.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Stop at the verdict, and print it as JSON.")
    ] = False,
) -> None:
    """Break a link in a lab, and watch whichlink name it.

    Example: whichlink demo --stay

    Example: whichlink demo --discover

    Example: whichlink demo --method ttl --fault 'core1--core2:down'
    """
    files = network or [BUNDLED_FABRIC if discover else experiment.BUNDLED_NETWORK]
    chosen, version = load_network(files, file_format, encoding, edges), 6 if ipv6 else 4
    plan = (
        discovery_plan(chosen, version)
        if discover
        else experiment.lab_plan(chosen, method, version)
    )
    real = partial(real_link, plan.network) if discover else str
    specs = fault or [default_fault(plan) if discover else experiment.default_fault(plan)]
    injections = [Injection.parse(spec, plan.network) for spec in specs]
    broken = {
        link for injection in injections for link in experiment.nameable_links(plan, injection)
    }
    console = Console(stderr=as_json, soft_wrap=True)

    def say(line: str, style: str = "") -> None:
        console.print(Text(line, style))

    without_plan = (
        f"{len(plan.monitors)} agents get a token. The collector gets no map and no plan."
    )
    say(f"1. {without_plan}" if discover else f"1. A {headline(plan)}", "bold")
    with ExitStack() as stack:
        testbed, why_simulated = _testbed(plan, simulate, discover, http, stack)
        label = " (simulated)" if why_simulated else ""
        if why_simulated:
            say(f"2. The real collector runs on simulated packets: {why_simulated}.", "bold")
        else:
            parts = "Routers" if discover else "Routers, traffic"
            say(
                f"2. {parts}, agents and the collector start in namespaces.",
                "bold",
            )
        url = None if as_json and not stay else _page(testbed, http, stack)
        if url:
            say(f"   Watch it at {url}/")
        scenario = experiment.Scenario(plan, testbed, Progress(), real)
        links = len(scenario.await_health().links)
        found_links = f"The agents have found {links} links. " * discover
        say(f"   {found_links}Every watched link is healthy{label}.", "green")

        say(f"3. Breaking {' and '.join(specs)}. The collector is not told.", "bold")
        if plan.traits.sends_probes and any("--" in spec and "=" in spec for spec in specs):
            say("   That breaks both directions, and a probe's round trip shows their total.")
        outcome = scenario.break_links(specs)
        if outcome.faults:
            say(f"4. Verdict after {outcome.seconds_to_verdict:.1f} s{label}:", "bold")
        for found in outcome.faults:
            say(f"   {fault_line(found)}", "bold red")
            if discover:
                say(f"     the lab's file calls that {' or '.join(map(real, found.links))}")
            for line in evidence_lines(found):
                say(f"     {line}")
        if stay:
            say(f"5. The page stays up at {url}/ until Ctrl-C.", "bold")
            _stay(testbed)
        elif outcome.faults and not as_json:
            say("5. Healing.", "bold")
            say(
                f"   Healthy and back to detection after {scenario.recover():.1f} s{label}.",
                "green",
            )

    if as_json:
        result: dict[str, object] = {
            "backend": "simulator" if why_simulated else "namespaces",
            "injected": [injection.as_data() for injection in injections],
            "faults": [found.model_dump(exclude_none=True) for found in outcome.faults],
            "seconds_to_verdict": outcome.seconds_to_verdict,
        }
        names = {link: real(link) for found in outcome.faults for link in found.links}
        print(json.dumps(result | ({"real_links": names} if discover else {})))
    if missed := broken - {real(link) for found in outcome.faults for link in found.links}:
        raise WhichlinkError(f"the verdict does not name {', '.join(sorted(missed))}")


def _testbed(
    plan: Plan, simulate: bool, discover: bool, http: str, stack: ExitStack
) -> tuple[experiment.Testbed, str | None]:
    """Start a lab, or else start the simulator and say why."""
    interval_s, name = experiment.default_interval_s(plan), f"demo-{os.getpid()}"
    why = "you gave --simulate"
    if not simulate:
        try:
            options = Options(interval_s=interval_s, discovers=discover)
            stack.enter_context(launched(plan, name, options, http))
            return Lab(name), None
        except LabUnavailableError as error:
            why = f"there are no namespaces to be had, since {error}"
    scheme, plan = Mesh() if discover else None, experiment.for_the_lab(plan)
    return Simulator(plan, Settings(interval_s), start=time.time(), scheme=scheme), why


def _page(testbed: experiment.Testbed, http: str, stack: ExitStack) -> str:
    if isinstance(testbed, Lab):
        return testbed.page_url()
    assert isinstance(testbed, Simulator)
    listener = stack.enter_context(http_listener(http))
    stack.enter_context(serving(testbed.service, listener, WebOptions(), testbed.now))
    return url_of(listener)


def _stay(testbed: experiment.Testbed) -> None:
    with suppress(Stopped):
        while True:
            interval_s = testbed.next_verdict().interval_s
            time.sleep(interval_s if isinstance(testbed, Simulator) else 0)
