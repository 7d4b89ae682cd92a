from collections.abc import Callable
from ipaddress import ip_address, ip_network
from typing import Annotated, TypeVar

import typer

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.runner import run_agent
from whichlink.agent.tap.settings import TapSettings, parse_tunnels
from whichlink.cli.tap_options import UnwrapOption
from whichlink.model.errors import InputError

Parsed = TypeVar("Parsed")


def command(
    name: Annotated[str, typer.Option(metavar="MONITOR", help="Its name in the plan.")],
    collector: Annotated[str, typer.Option(metavar="ENDPOINT", help="The collector's --listen.")],
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A tap's mirror; or the interface or VRF to probe from."),
    ] = None,
    unwrap: UnwrapOption = None,
    cores: Annotated[
        int, typer.Option(min=1, max=64, help="For a tap to parse frames on.")
    ] = TapSettings.cores,
    buffer: Annotated[
        int, typer.Option(metavar="MIB", min=1, max=2048, help="A tap's ring, for each core.")
    ] = TapSettings.buffer_mib,
    source: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="To probe from, and to reflect on.")
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="PREFIX,...", help="Send to nothing else. By default, private ones."),
    ] = None,
    max_rate: Annotated[
        float, typer.Option(metavar="N", min=0.01, max=1e6, help="Probes a second, at most.")
    ] = ProbeSettings.max_rate,
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="PREFIX,...", help="Reflect for these too, beside the plan's hosts."),
    ] = None,
) -> None:
    """Tap or probe as one monitor of the plan.

    Example: whichlink agent --name ams --collector tcp://127.0.0.1:9851
    """
    probing = ProbeSettings(
        allowed=_parse_all("--allow", ip_network, allow) or ProbeSettings.allowed,
        max_rate=max_rate,
        sources=_parse_all("--source", ip_address, source),
        interface=interface,
        peers=_parse_all("--peer", ip_network, peer),
    )
    run_agent(
        name, collector, TapSettings(interface, parse_tunnels(unwrap), cores, buffer), probing
    )


def _parse_all(
    option: str, parse: Callable[[str], Parsed], texts: list[str] | None
) -> tuple[Parsed, ...]:
    try:
        return tuple(parse(part.strip()) for text in texts or () for part in text.split(","))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
