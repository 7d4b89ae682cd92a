import json
import os
import signal
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from whichlink.cli import lab_features
from whichlink.cli.encoding_option import EncodingOption
from whichlink.cli.judging_options import ProfileOption, TapSamplingOption, parse_tap_sampling
from whichlink.cli.lab_run import run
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
from whichlink.cli.tokens import read_token
from whichlink.cli.verdict_text import detail_lines, flow_line, status_line
from whichlink.collector.profiles import parse_profile
from whichlink.collector.settings import Settings
from whichlink.lab import experiment, frr
from whichlink.lab.client import Lab, NoLabError, with_admin_tools
from whichlink.lab.control import Options, Routing
from whichlink.lab.discovered import BUNDLED_FABRIC, discovery_plan, real_link
from whichlink.lab.features import ALL
from whichlink.lab.launch import ANY_PORT, launched
from whichlink.lab.protocols import PROTOCOLS
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan

command = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

_DEFAULT = "default"
# `exec` becomes nsenter, which forks the command. nsenter must outlast Ctrl-C to wait for it, and
# take it along if it is killed. The command gets back the signals that we and Python ignore.
_AS_OUR_CHILD = "env", "--default-signal=INT,QUIT,PIPE", "setpriv", "--pdeathsig=TERM", "--"
_TRAFFIC = " Its hosts send background traffic for taps, which --method ttl would leave out."
Name = Annotated[
    str,
    typer.Option(
        "--name", metavar="LAB", envvar="WHICHLINK_LAB", help="The lab's name, if you run several."
    ),
]


@command.command()
def up(
    network: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[NETWORK...]", help="The demo's network if left out."),
    ] = None,
    method: MethodOption = "passive",
    plan_file: Annotated[
        Path | None,
        typer.Option("--plan", metavar="FILE", help="Run this plan in place of a network."),
    ] = None,
    edges: EdgesOption = None,
    ipv6: Ipv6Option = False,
    routing: Annotated[
        Routing, typer.Option(help="ospf, isis and bgp run FRR on each router, and need root.")
    ] = "static",
    discover: DiscoverOption = False,
    bare: Annotated[
        bool,
        typer.Option(
            "--bare",
            help="Start no collector and no agents. A method with taps still gets their mirror "
            "ports and background traffic.",
        ),
    ] = False,
    profile: ProfileOption = None,
    tap_sampling: TapSamplingOption = "auto",
    file_format: FormatOption = None,
    encoding: EncodingOption = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How often agents report; by default 1, or 2 in a large network.",
        ),
    ] = None,
    http: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="Where to serve the page; port 0 is any free one."),
    ] = ANY_PORT,
    admin_token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A token that 'whichlink test' can use.")
    ] = None,
    mpls: lab_features.MplsOption = None,
    vpn_labels: lab_features.VpnLabelsOption = False,
    bond: lab_features.BondOption = None,
    gre: lab_features.GreOption = None,
    vrf: lab_features.VrfOption = False,
    netem: lab_features.NetemOption = False,
    linux_defaults: lab_features.LinuxDefaultsOption = False,
    replies: lab_features.RepliesOption = None,
    spray: lab_features.SprayOption = None,
    name: Name = _DEFAULT,
) -> None:
    """Start a lab, and return once it is healthy.

    Example: whichlink lab up examples/campus.yaml --method ttl --routing ospf

    Example: whichlink lab up --routing bgp --discover

    Example: whichlink lab up examples/backbone.yaml --discover --mpls hide-ttl
    """
    if plan_file and network:
        raise InputError("give either a network or --plan, which holds its own")
    if discover and (plan_file or bare):
        raise InputError("--discover goes with neither --plan nor --bare")
    if routing != "static":
        if ipv6 or plan_file:
            raise InputError(f"--routing {routing} goes with neither --ipv6 nor --plan")
        if routing == "bgp" and not (bare or discover):
            raise InputError("--routing bgp has no plan to follow; add --discover or --bare")
        frr.check_available(routing)
    if plan_file:
        plan = experiment.for_the_lab(Plan.load(plan_file), 6 if ipv6 else 4)
    else:
        is_fabric = discover or routing == "bgp"
        files = network or [BUNDLED_FABRIC if is_fabric else experiment.BUNDLED_NETWORK]
        chosen, version = load_network(files, file_format, encoding, edges), 6 if ipv6 else 4
        if routing != "static":
            frr.check_network(chosen, routing)
            chosen = PROTOCOLS[routing].as_routed(chosen)
        plan = (
            discovery_plan(chosen, version)
            if is_fabric
            else experiment.lab_plan(chosen, method, version)
        )
    features = lab_features.checked(
        plan,
        routing,
        mpls=mpls,
        vpn_labels=vpn_labels,
        bonds=lab_features.bonds_of(bond or ()),
        gre=[tuple(text.split(",")) for text in gre or ()],
        vrf=vrf,
        netem=netem,
        linux_defaults=linux_defaults,
        replies={ALL: replies} if replies else {},
        spray=spray or (),
    )
    settings = Settings(
        experiment.default_interval_s(plan) if interval is None else interval,
        profiles=tuple(map(parse_profile, profile or ["default"])),
        tap_sampling=parse_tap_sampling(tap_sampling),
    )
    settings.check(plan)
    flags = tuple(f"--profile={text}" for text in profile or ())
    if admin_token_file and read_token(admin_token_file):
        flags += (f"--admin-token-file={admin_token_file.resolve()}",)
    options = Options(
        interval_s=settings.interval_s,
        routing=routing,
        collector_flags=(*flags, f"--tap-sampling={tap_sampling}"),
        is_bare=bare,
        discovers=discover,
        features=features,
    )
    with launched(plan, name, options, http) as detach:
        if bare:
            print("The lab's routers are up." + _TRAFFIC * (not plan.traits.sends_probes))
        else:
            print(f"{len(plan.monitors)} agents find the network." if discover else headline(plan))
            named = partial(real_link, plan.network)
            experiment.Scenario(plan, lab := Lab(name), Progress(), named).await_health()
            print(f"The lab is up and healthy. Its page: {lab.page_url()}/")
        detach()


@command.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it as JSON.")] = False,
    name: Name = _DEFAULT,
) -> None:
    """Show the lab's interfaces, agents and verdict.

    Example: whichlink lab status --json
    """
    lab = Lab(name)
    verdict = lab.verdict() if (description := lab.describe()).url else None
    if as_json:
        print(json.dumps(description.model_dump() | {"verdict": verdict and verdict.as_data()}))
        return
    for heading, entries in (
        ("Addresses", description.addresses),
        ("Interfaces, at each sender", description.interfaces),
        ("Agents' process ids, as 'lab exec' sees them", description.agents),
    ):
        print(f"{heading}:")
        for key, value in entries.items():
            print(f"  {key:{max(map(len, entries))}}  {value}")
    print(f"Injected: {', '.join(description.injected) or 'nothing'}")
    if not verdict:
        return
    print(f"Page: {description.url}/ Metrics: {description.url}/metrics")
    print(f"Collector: {status_line(verdict)}")
    for flow in verdict.flows:
        print(f"  {flow_line(flow)}")
    for line in detail_lines(verdict):
        print(f"  {line}")


@command.command("exec")
def execute(
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node's name or its address.")],
    arguments: Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="What to run.")],
    host: Annotated[
        bool, typer.Option("--host", help="Run it on the host behind this edge node.")
    ] = False,
    name: Name = _DEFAULT,
) -> None:
    """Run a command on a node, as its root.

    Example: whichlink lab exec core1 -- ip route
    """
    if not host and node in Lab(name).describe().in_guest:
        output, status = Lab(name).run_in_guest(node, arguments)
        print(output, end="")
        raise typer.Exit(status)
    line = Lab(name).command_in(node, [*_AS_OUR_CHILD, *arguments], host=host)
    for from_the_keyboard in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(from_the_keyboard, signal.SIG_IGN)
    os.execvpe(line[0], line, with_admin_tools())


@command.command()
def fault(
    specs: Annotated[
        list[str], typer.Argument(metavar="SPEC...", help="A place and an effect, in quotes.")
    ],
    reroute: Annotated[
        bool, typer.Option("--reroute", help="Then route around the links that are down.")
    ] = False,
    name: Name = _DEFAULT,
) -> None:
    """Break a link, a router or a mirror, until 'lab heal'.

    The usual faults are 'a->b:loss=5%', 'a->b:delay=20ms' and 'a->b:down', with 'a--b' for both
    directions. A link also takes flap=1s/5s, no-carrier, member=25%/40%, black-hole=1000,
    rate=2Mbit, drain and nat. A node takes police=10, acl=udp/53 and mute. A tap takes mirror=1%,
    copies=12ms, queue=10ms/100ms and cut=60.

    With the guest kernel, a link also takes jitter=300ms/10ms, reorder=50ms/25% and bursts=2%/10,
    and a bond takes bond-member=2/100%.

    Example: whichlink lab fault 'core1->core4:loss=5%'
    """
    Lab(name).inject(specs, reroute)


@command.command()
def heal(name: Name = _DEFAULT) -> None:
    """Remove all injected faults.

    Example: whichlink lab heal
    """
    Lab(name).heal()


command.command()(run)


@command.command()
def down(name: Name = _DEFAULT) -> None:
    """End the lab and all that runs in it.

    Example: whichlink lab down
    """
    try:
        Lab(name).down()
    except NoLabError:
        print(f"No lab named {name!r} was up.", file=sys.stderr)
