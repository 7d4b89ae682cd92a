import json
import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DelayOption,
    ExtraProbesOption,
    LossOption,
    make_settings,
)
from whichlink.cli.watch.hop_figures import HopFigures
from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.watch.picture import Picture, headlines
from whichlink.cli.watch.session import Session
from whichlink.cli.watch.targets import choose_protocols, resolve
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.web.server import WebOptions, serving
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.star import Star
from whichlink.model.errors import InputError
from whichlink.model.files import replace_text
from whichlink.model.task import CLOSED_PORT, ProbeProtocol
from whichlink.model.verdict import Verdict
from whichlink.planner.formats.native import to_yaml

PROBES_PER_INTERVAL = 24  # to each hop

_TCP_PORT, _FILE_WIDTH = 443, 200
_ANYWHERE = ip_network("0.0.0.0/0"), ip_network("::/0")


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **limits)


def command(
    targets: Annotated[
        list[str], typer.Argument(metavar="TARGET...", help="Hosts' names or addresses.")
    ],
    interval: Annotated[float, _option("SECONDS", "The time between verdicts.")] = 2.0,
    duration: Annotated[
        float | None, _option("SECONDS", "End after this time; otherwise at Ctrl-C.", min=0)
    ] = None,
    protocol: Annotated[
        ProbeProtocol | None,
        typer.Option(help="How to probe the targets; by default icmp, if this user may send it."),
    ] = None,
    port: Annotated[
        int | None,
        _option(
            "N",
            f"The targets' port; by default {_TCP_PORT} for tcp, and {CLOSED_PORT} for udp.",
            min=1,
            max=65535,
        ),
    ] = None,
    ipv4: Annotated[bool, typer.Option("--ipv4", "-4", help="Resolve names to IPv4.")] = False,
    ipv6: Annotated[bool, typer.Option("--ipv6", "-6", help="Resolve names to IPv6.")] = False,
    numeric: Annotated[
        bool, typer.Option("--numeric", "-n", help="Do not look up routers' names.")
    ] = False,
    max_rate: Annotated[
        float, _option("N", "Send at most N probes a second in all.", min=1, max=1e5)
    ] = 250,
    extra_probes: ExtraProbesOption = True,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    http: Annotated[str | None, _option("HOST:PORT", "Serve the page and /metrics.")] = None,
    save: Annotated[Path | None, _option("FILE", "Write the map as a network file.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the last verdict as JSON.")
    ] = False,
) -> None:
    """Name the bad link on the way from this host to some targets.

    Example: whichlink watch db1.example.net 192.0.2.7

    Example: whichlink watch www.example.net --protocol tcp --duration 120 --json
    """
    if ipv4 and ipv6:
        raise InputError("give either --ipv4 or --ipv6")
    if port and protocol not in ("tcp", "udp"):
        raise InputError("--port goes with --protocol tcp or udp")
    if duration is not None and not math.isfinite(duration):
        raise InputError("--duration must be a number of seconds")
    if save and (save.is_dir() or not save.parent.is_dir()):
        raise InputError(f"--save {save}: expected a file in a folder that exists")
    settings = make_settings(
        interval, loss_threshold, delay_threshold, None, Settings.localizer, None
    )
    found = resolve(targets, 4 if ipv4 else 6 if ipv6 else None)
    chosen, for_routers, note = choose_protocols(protocol, found)
    port = port or (_TCP_PORT if protocol == "tcp" else CLOSED_PORT)
    profile = Profile(rate=PROBES_PER_INTERVAL / interval)
    settings = replace(settings, profiles=(profile,), extra_probes=extra_probes)
    scheme = Star([one.address for one in found], chosen, port, for_routers)
    probing = ProbeSettings(_ANYWHERE, max_rate, second_opinions=("tcp", "udp"))
    logging.getLogger("whichlink").setLevel(logging.CRITICAL)  # the picture says it all
    errors, console = Console(stderr=True, soft_wrap=True), Console()
    with ExitStack() as stack:
        session = stack.enter_context(Session(found[0].source, scheme, settings, probing))
        if http:
            listener = stack.enter_context(http_listener(http))
            stack.enter_context(serving(session.service, listener, WebOptions(http)))
            errors.print(Text(f"The page is at {url_of(listener)}/"))
        if note:
            errors.print(Text(note))
        names = HostNames({one.address: one.name for one in found if one.name}, not numeric)
        picture = Picture(session.discovery, scheme, names, figures := HopFigures())
        verdicts = figures.noting(
            session.verdicts(time.monotonic() + (math.inf if duration is None else duration))
        )
        if console.is_terminal and not as_json:
            with Live(
                picture.of(session.verdict), console=console, auto_refresh=False, transient=True
            ) as live:
                for verdict in verdicts:
                    live.update(picture.of(verdict), refresh=True)
        else:
            _tell_of_changes(verdicts, errors)
    if as_json:
        print(json.dumps(session.verdict.as_data()))
    else:
        _print(picture.of(session.verdict), console)
    if save:
        if not (network := session.discovery.atlas.network).links:
            raise InputError(f"--save {save}: no link was found, so nothing was written")
        replace_text(save, to_yaml(network))


def _print(picture: Group, console: Console) -> None:
    if console.is_terminal:
        console.print(picture)
        return
    with (wide := Console(width=_FILE_WIDTH)).capture() as text:
        wide.print(picture)
    print("\n".join(line.rstrip() for line in text.get().splitlines()))


def _tell_of_changes(verdicts: Iterator[Verdict], console: Console) -> None:
    said: object = None
    for verdict in verdicts:
        lines = [line.plain for line in headlines(verdict)]
        faults = [(fault.kind, set(fault.links)) for fault in verdict.faults]
        symptoms: set[object] = {(one.kind, one.target) for one in verdict.symptoms}
        symptoms |= {(one.kind, one.cause) for one in verdict.unexplained if one.cause}
        if said != (said := faults or symptoms or lines):
            console.print(Text("\n".join(f"{time.strftime('%X')}  {line}" for line in lines)))
