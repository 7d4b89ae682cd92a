from typing import Annotated

import typer

from whichlink.agent.runner import run_agent
from whichlink.agent.tap.settings import TapSettings, parse_tunnels
from whichlink.cli.tap_options import UnwrapOption


def command(
    name: Annotated[str, typer.Option(metavar="MONITOR", help="Its name in the plan.")],
    collector: Annotated[str, typer.Option(metavar="ENDPOINT", help="The collector's --listen.")],
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A tap's mirror interface, in place of the plan's."),
    ] = None,
    unwrap: UnwrapOption = None,
    cores: Annotated[
        int, typer.Option(min=1, max=64, help="For a tap to parse frames on.")
    ] = TapSettings.cores,
    buffer: Annotated[
        int, typer.Option(metavar="MIB", min=1, max=2048, help="A tap's ring, for each core.")
    ] = TapSettings.buffer_mib,
) -> None:
    """Tap or probe as one monitor of the plan. Needs CAP_NET_RAW.

    Example: whichlink agent --name ams --collector tcp://127.0.0.1:9851
    """
    run_agent(name, collector, TapSettings(interface, parse_tunnels(unwrap), cores, buffer))
