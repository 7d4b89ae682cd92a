from typing import Annotated

import typer

from whichlink.agent.runner import run_agent


def command(
    name: Annotated[str, typer.Option(metavar="MONITOR", help="Its name in the plan.")],
    collector: Annotated[str, typer.Option(metavar="ENDPOINT", help="The collector's --listen.")],
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A tap's mirror interface, in place of the plan's."),
    ] = None,
) -> None:
    """Tap or probe as one monitor of the plan. Needs CAP_NET_RAW.

    Example: whichlink agent --name ams --collector tcp://127.0.0.1:9851
    """
    run_agent(name, collector, interface)
