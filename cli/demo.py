import json
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

from whichlink.cli.options import (
    EdgesOption,
    EncodingOption,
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
from whichlink.lab import experiment
from whichlink.lab.client import Lab
from whichlink.lab.control import Options
from whichlink.lab.injection import Injection
from whichlink.lab.launch import ANY_PORT, launched
from whichlink.lab.namespaces import LabUnavailableError
from whichlink.lab.simulator import Simulator
from whichlink.model.errors import WhichlinkError
from whichlink.model.plan import Plan


def command(
    network: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="In place of the bundled ISP network.")
    ] = None,
    method: MethodOption = "passive",
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="'a->b:loss=5%', 'a->b:delay=20ms' or 'a--b:down'."),
    ] = None,
    edges: EdgesOption = None,
    ipv6: Ipv6Option = False,
    file_format: FormatOption = None,
    encoding: EncodingOption = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Use the simulator even where a lab could run.")
    ] = False,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For the page; port 0 is any free one.")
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

    Example: whichlink demo --method ttl --fault 'core1--core2:down'
    """
    chosen = load_network(network or [experiment.BUNDLED_NETWORK], file_format, encoding, edges)
    plan = experiment.lab_plan(chosen, method, 6 if ipv6 else 4)
    specs = fault or [experiment.default_fault(plan)]
    injections = [Injection.parse(spec, plan.network) for spec in specs]
    broken = {
        link for injection in injections for link in experiment.nameable_links(plan, injection)
    }
    console = Console(stderr=as_json, soft_wrap=True)

    def say(line: str, style: str = "") -> None:
        console.print(Text(line, style))

    say(f"1. A {headline(plan)}", "bold")
    with ExitStack() as stack:
        testbed, why_simulated = _testbed(plan, simulate, http, stack)
        label = " (simulated)" if why_simulated else ""
        if why_simulated:
            say(f"2. The real collector runs on simulated packets: {why_simulated}.", "bold")
        else:
            say("2. Routers, traffic, agents and the collector start in namespaces.", "bold")
        url = None if as_json and not stay else _page(testbed, http, stack)
        if url:
            say(f"   Watch it at {url}/")
        scenario = experiment.Scenario(plan, testbed, Progress())
        scenario.await_health()
        say(f"   Every watched link is healthy{label}.", "green")

        say(f"3. Breaking {' and '.join(specs)}. The collector is not told.", "bold")
        outcome = scenario.break_links(specs)
        if outcome.faults:
            say(f"4. Verdict after {outcome.seconds_to_verdict:.1f} s{label}:", "bold")
        for found in outcome.faults:
            say(f"   {fault_line(found)}", "bold red")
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
        result = {
            "backend": "simulator" if why_simulated else "namespaces",
            "injected": [injection.as_data() for injection in injections],
            "faults": [found.model_dump(exclude_none=True) for found in outcome.faults],
            "seconds_to_verdict": outcome.seconds_to_verdict,
        }
        print(json.dumps(result))
    if missed := broken - {link for found in outcome.faults for link in found.links}:
        raise WhichlinkError(f"the verdict does not name {', '.join(sorted(missed))}")


def _testbed(
    plan: Plan, simulate: bool, http: str, stack: ExitStack
) -> tuple[experiment.Testbed, str | None]:
    """The lab; or else the simulator, and why."""
    interval_s, name = experiment.default_interval_s(plan), f"demo-{os.getpid()}"
    why = "as asked"
    if not simulate:
        try:
            stack.enter_context(launched(plan, name, Options(interval_s=interval_s), http))
            return Lab(name), None
        except LabUnavailableError as error:
            why = f"there are no namespaces to be had, since {error}"
    return Simulator(experiment.for_the_lab(plan), Settings(interval_s), start=time.time()), why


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
