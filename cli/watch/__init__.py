import json
import logging
import math
import socket
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from ipaddress import ip_network
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.cli.console import Console
from whichlink.cli.judging_options import (
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DEFAULT_SLOW,
    DelayOption,
    ExtraProbesOption,
    LossOption,
    SlowOption,
    make_settings,
    parse_slow,
)
from whichlink.cli.watch.displays import show_live, tell_of_changes
from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.watch.owners import Owners
from whichlink.cli.watch.picture import picture
from whichlink.cli.watch.report import LONGEST_REPORT_S, has_its_answer, report
from whichlink.cli.watch.session import Session
from whichlink.cli.watch.targets import resolver_for, source_for, why_no_echoes
from whichlink.cli.watch.view import View, addresses_in
from whichlink.collector.profiles import Profile, parse_dscp
from whichlink.collector.settings import Settings
from whichlink.collector.targets.specs import TCP_PORT, TargetSpec, as_address, parse_target
from whichlink.collector.topology.discovery.star import Star
from whichlink.model.errors import InputError
from whichlink.model.files import replace_text
from whichlink.model.task import CLOSED_PORT, MAX_PROBE_BYTES, ProbeProtocol
from whichlink.model.verdict import Verdict
from whichlink.planner.formats.native import to_yaml

_RATE = 12.0  # probes a second, for each measurement
_FEWEST_PROBES = 12  # in an interval, as are the next
_MOST_PROBES = 24
_NAMES_AWAITED_S = 5.0
_ANYWHERE = ip_network("0.0.0.0/0"), ip_network("::/0")


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **limits)


def _flag(name: str, meaning: str, *short: str) -> Any:
    return typer.Option(name, *short, help=meaning)


def command(
    targets: Annotated[
        list[str],
        typer.Argument(
            metavar="TARGET...", help="Hosts' names or addresses. HOST:PORT is probed by TCP."
        ),
    ],
    as_report: Annotated[
        bool, _flag("--report", "End when there is an answer, and print it for a ticket.")
    ] = False,
    fail: Annotated[bool, _flag("--fail", "Exit with 1 unless all targets are fine.")] = False,
    duration: Annotated[
        float | None, _option("SECONDS", "End after this time; otherwise at q or Ctrl-C.", min=0)
    ] = None,
    interval: Annotated[float, _option("SECONDS", "The time between verdicts.")] = 1.0,
    protocol: Annotated[
        ProbeProtocol | None,
        typer.Option(help="How to probe the targets; by default icmp, and tcp if that fails."),
    ] = None,
    port: Annotated[
        int | None,
        _option(
            "N",
            f"The targets' port; by default {TCP_PORT} for tcp, and {CLOSED_PORT} for udp.",
            min=1,
            max=65535,
        ),
    ] = None,
    ipv4: Annotated[bool, _flag("--ipv4", "Watch only names' IPv4 addresses.", "-4")] = False,
    ipv6: Annotated[bool, _flag("--ipv6", "Watch only names' IPv6 addresses.", "-6")] = False,
    dscp: Annotated[str, _option("D", "The probes' class, as a number or a name like ef.")] = "0",
    size: Annotated[
        int, _option("BYTES", "The IP size of ICMP and UDP probes.", min=0, max=MAX_PROBE_BYTES)
    ] = 0,
    source: Annotated[
        list[str] | None, _option("ADDRESS", "Send from this address; one for each family.")
    ] = None,
    interface: Annotated[str | None, _option("NAME", "Send by this interface or VRF.")] = None,
    numeric: Annotated[bool, _flag("--numeric", "Do not look up routers' names.", "-n")] = False,
    mmdb: Annotated[
        Path | None, _option("FILE", "Show AS numbers and owners from this local file.")
    ] = None,
    max_rate: Annotated[
        float, _option("N", "Send at most N probes a second in all.", min=1, max=1e5)
    ] = 500,
    extra_probes: ExtraProbesOption = True,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    slow: SlowOption = DEFAULT_SLOW,
    http: Annotated[str | None, _option("HOST:PORT", "Serve the page and /metrics.")] = None,
    save: Annotated[Path | None, _option("FILE", "Write the map as a network file.")] = None,
    as_json: Annotated[bool, _flag("--json", "Print the last verdict as JSON.")] = False,
) -> None:
    """Say how some targets fare from this host, and name the bad link on the way.

    Example: whichlink watch db1.example.net www.example.net:443

    Example: whichlink watch 192.0.2.7 --report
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
    profile = profile_for(interval, size, parse_dscp(dscp))
    settings = replace(
        settings, profiles=(profile,), extra_probes=extra_probes, slow_ms=parse_slow(slow)
    )
    probing = _probing(max_rate, source or [], interface)
    owners = Owners(mmdb) if mmdb else None
    specs = [parse_target(text, protocol, port) for text in dict.fromkeys(targets)]
    if size:
        specs = [_of_a_size(spec) for spec in specs]
    logging.getLogger("whichlink").setLevel(logging.CRITICAL)  # the picture says it all
    version = 4 if ipv4 else 6 if ipv6 else None
    resolver = resolver_for(specs, version, probing)
    if note := why_no_echoes(protocol, [one.address for one in resolver.targets]):
        specs = [spec._replace(protocol=_without_echoes(spec)) for spec in specs]
        resolver = resolver_for(specs, version, probing)
    scheme = Star(resolver.targets, "tcp" if note else "icmp")
    names = HostNames(not numeric)
    errors = Console(stderr=True, soft_wrap=True)
    console = Console()

    def view_of(verdict: Verdict) -> View:
        names.typed = {one.address: one.name for one in scheme.targets.values() if one.name}
        return View.of(verdict, names, owners)

    def source_of(address: str) -> str:
        return str(source_for(address, probing) or "unknown")

    began = datetime.now().astimezone()
    started = time.monotonic()
    if duration is None:
        duration = LONGEST_REPORT_S if as_report else math.inf
    with ExitStack() as stack:
        name = source_of(resolver.targets[0].address)
        session = stack.enter_context(Session(name, scheme, resolver, settings, probing))
        if http:
            errors.print(Text(f"The page is at {stack.enter_context(session.serving(http))}/"))
        if note:
            errors.print(Text(note))
        steps = session.steps(started + duration, has_its_answer if as_report else None)
        if console.is_terminal and not as_json:
            show_live(session, steps, view_of, names, console)
        else:
            tell_of_changes(session, steps, view_of, names, errors)
    seconds = time.monotonic() - started
    names.wait_for(addresses_in(session.verdict), _NAMES_AWAITED_S)
    view = view_of(session.verdict)
    if as_json:
        print(json.dumps(view.verdict.as_data() | {"names": view.names}))
    elif as_report:
        _print(report(view, began, seconds, profile, source_of), console)
    else:
        _print(picture(view, console.width if console.is_terminal else None), console)
    if save:
        if not (network := session.discovery.atlas.network).links:
            raise InputError(f"--save {save}: no link was found, so nothing was written")
        replace_text(save, to_yaml(network))
    if fail and {target.state for target in view.verdict.targets} != {"ok"}:
        raise typer.Exit(1)


def profile_for(interval_s: float, size: int = 0, dscp: int = 0) -> Profile:
    probes = min(_MOST_PROBES, max(_FEWEST_PROBES, _RATE * interval_s))
    return Profile(size=size, rate=probes / interval_s, dscp=dscp)


def _probing(max_rate: float, sources: list[str], interface: str | None) -> ProbeSettings:
    addresses = []
    for text in sources:
        if not (address := as_address(text)):
            raise InputError(f"--source {text!r:.80} is no IP address")
        try:
            with socket.socket(socket.AF_INET6 if address.version == 6 else socket.AF_INET) as own:
                own.bind((str(address), 0))
        except OSError:
            raise InputError(f"--source {address} is no address of this host") from None
        addresses.append(address)
    if len({address.version for address in addresses}) < len(addresses):
        raise InputError("give at most one --source for each IP version")
    if interface is not None and interface not in {name for _, name in socket.if_nameindex()}:
        raise InputError(f"--interface: there is no interface or VRF {interface!r:.80}")
    return ProbeSettings(
        _ANYWHERE, max_rate, tuple(addresses), interface, second_opinions=("tcp", "udp")
    )


def _of_a_size(spec: TargetSpec) -> TargetSpec:
    """A SYN would get through where the size is what fails, so TCP must not stand in."""
    if spec.protocol == "tcp":
        raise InputError(f"--size does not go with TCP, by which {spec.text!r} is probed")
    return spec._replace(protocol=spec.protocol or "icmp")


def _without_echoes(spec: TargetSpec) -> ProbeProtocol:
    if spec.protocol == "icmp":
        raise InputError("this user may not send echoes, so --size needs --protocol udp")
    return spec.protocol or "tcp"


def _print(lines: Iterable[Text], console: Console) -> None:
    for line in lines:
        console.print(line, soft_wrap=True)
