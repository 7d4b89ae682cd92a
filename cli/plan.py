from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli.options import (
    EdgesOption,
    EncodingOption,
    FormatOption,
    MethodOption,
    load_network,
)
from whichlink.cli.plan_text import describe_plan
from whichlink.model.errors import InputError
from whichlink.planner import make_plan


def command(
    network: Annotated[
        list[Path], typer.Argument(metavar="NETWORK...", help="Files of any supported format.")
    ],
    method: MethodOption = "passive",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Where to save the plan.")
    ] = None,
    edges: EdgesOption = None,
    file_format: FormatOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Work out where monitors go and what each must measure.

    Example: whichlink plan network.yaml --method passive -o plan.json
    """
    plan = make_plan(load_network(network, file_format, encoding, edges), method)
    if output:
        if output.exists() and any(map(output.samefile, network)):
            raise InputError(f"--output {output}: that is the network file itself")
        plan.save(output)
    print("\n".join(describe_plan(plan)))
    print(f"\nSaved as {output}." if output else "\nNot saved; add -o plan.json.")
