import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from whichlink.cli.encoding_option import EncodingOption
from whichlink.cli.options import (
    EdgesOption,
    FormatOption,
    MethodOption,
    load_network,
    split_names,
)
from whichlink.cli.plan_methods import other_methods
from whichlink.cli.plan_text import describe_plan
from whichlink.model.errors import InputError
from whichlink.model.quantities import parse_share
from whichlink.planner import make_plan
from whichlink.planner.job import TIES_NOTE
from whichlink.planner.options import Options
from whichlink.planner.sharding import split


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning)


def command(
    context: typer.Context,
    network: Annotated[
        list[Path], typer.Argument(metavar="NETWORK...", help="Files of any supported format.")
    ],
    method: MethodOption = "passive",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Where to save the plan.")
    ] = None,
    edges: EdgesOption = None,
    targets: Annotated[str | None, _option("LINK,...", "Watch just these links.")] = None,
    installed: Annotated[
        str | None, _option("SITE,...", "Nodes and links that have an agent or a tap already.")
    ] = None,
    solver: Annotated[
        str, _option("best|greedy", "greedy is as in the papers; best searches on from there.")
    ] = Options.solver,
    time_limit: Annotated[
        float, _option("SECONDS", "How long best may search in all.")
    ] = Options.time_limit,
    faults: Annotated[int, _option("K", "Name up to K bad links at once.")] = Options.faults,
    survive: Annotated[
        int, _option("N", "Keep watching every link after N others fail.")
    ] = Options.survive,
    probe_cost: Annotated[
        str, _option("hops|count", "Minimize the probes' hops, or their number.")
    ] = Options.probe_cost,
    alpha: Annotated[int, _option("N", "How many solutions to try for each link.")] = Options.alpha,
    max_hops: Annotated[int | None, _option("N", "The most hops that a probe may take.")] = None,
    max_cost: Annotated[
        float | None, _option("C", "Use the fewest probes that cost at most C each.")
    ] = None,
    max_probes: Annotated[
        int | None, _option("N", "Use N probes, with the longest as short as can be.")
    ] = None,
    allow_return: Annotated[
        bool, typer.Option("--allow-return", help="Let a probe pass a node again.")
    ] = False,
    source_route: Annotated[
        str | None, _option("ipv4|srv6", "Keep to this header's limit on hops.")
    ] = None,
    budget: Annotated[
        float | None, _option("COST", "See the most traffic with taps that cost this much.")
    ] = None,
    coverage: Annotated[
        str | None,
        _option("SHARE", "See this share of the traffic, as 0.9 or 90%, at the least cost."),
    ] = None,
    operating_budget: Annotated[
        float | None, _option("COST", "Choose sampling rates within this operating cost.")
    ] = None,
    utility: Annotated[
        str, _option("linear|exponential", "What a sampling rate is worth.")
    ] = Options.utility,
    sampling: Annotated[
        str, _option("independent|coordinated", "Coordinated taps share a flow's load.")
    ] = Options.sampling,
    failure_probability: Annotated[
        str | None, _option("SHARE", "Allow for each link being down this often.")
    ] = None,
    shards: Annotated[int | None, _option("N", "Split the links among so many collectors.")] = None,
    file_format: FormatOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Work out where agents or taps go and what each must measure.

    Example: whichlink plan network.yaml --method ttl -o plan.json
    """
    loaded = load_network(network, file_format, encoding, edges)
    if output and output.exists() and any(map(output.samefile, network)):
        raise InputError(f"--output {output}: that is the network file itself")
    _show_progress()
    plan = make_plan(
        loaded,
        method,
        solver=solver,
        time_limit=time_limit,
        targets=None if targets is None else split_names(targets, loaded.link_spellings),
        installed=split_names(installed, {*loaded.nodes, *loaded.link_spellings})
        if installed
        else (),
        faults=faults,
        survive=survive,
        probe_cost=probe_cost,
        alpha=alpha,
        max_hops=max_hops,
        max_cost=max_cost,
        max_probes=max_probes,
        allow_return=allow_return,
        source_route=source_route,
        budget=budget,
        coverage=_share("--coverage", coverage),
        operating_budget=operating_budget,
        utility=utility,
        sampling=sampling,
        failure_probability=_share("--failure-probability", failure_probability),
    )
    if shards is not None:
        plan = split(plan, shards)
    for note in (note for note in plan.notes if note.startswith(TIES_NOTE)):
        print(f"warning: {note}", file=sys.stderr)
    if output:
        plan.save(output)
    print("\n".join(describe_plan(plan)))
    if (source := context.get_parameter_source("method")) and source.name == "DEFAULT":
        print("\n".join(other_methods(loaded, method)))
    print(f"\nSaved as {output}." if output else "\nNot saved; add -o plan.json.")


def _share(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        return parse_share(text) if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{flag}: expected a share such as 0.9 or 90%, got {text!r}") from None


def _show_progress() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("planning: %(message)s"))
    log = logging.getLogger("whichlink.planner.progress")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
