from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.options import EdgesOption, MethodOption, apply_edges
from whichlink.cli.plan_text import describe_plan
from whichlink.model.errors import InputError
from whichlink.planner import make_plan, read_network


def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    method: MethodOption = "passive",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Where to save the plan.")
    ] = None,
    edges: EdgesOption = None,
) -> None:
    """Work out where monitors go and what each must measure.

    Example: whichlink plan network.yaml --method passive -o plan.json
    """
    plan = make_plan(apply_edges(read_network(network), edges), method)
    if output:
        if output.exists() and output.samefile(network):
            raise InputError(f"--output {output}: that is the network file itself")
        plan.save(output)
    print("\n".join(describe_plan(plan)))
    print(f"\nSaved as {output}." if output else "\nNot saved; add -o plan.json.")
