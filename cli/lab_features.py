"""The options of `lab up` that give its routers features."""

from collections.abc import Iterable
from typing import Annotated, Literal

import typer
from pydantic import ValidationError

from whichlink.lab import guest
from whichlink.lab.addresses import ip_version_of
from whichlink.lab.features import ErrorSource, Features
from whichlink.lab.wiring import wiring_of
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.schema import Place, PlacedError, first_problem

MplsOption = Annotated[
    Literal["hide-ttl", "propagate-ttl"] | None,
    typer.Option(help="Switch labels between the routers that are no edges and run no agent."),
]
VpnLabelsOption = Annotated[
    bool, typer.Option("--vpn-labels", help="With --mpls, add a second label, as a VPN does.")
]
BondOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LINK=MEMBERS", help="Make this link an 802.3ad bond. It may be repeated."
    ),
]
GreOption = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Put a GRE tunnel between two routers. It may be repeated."),
]
VrfOption = Annotated[bool, typer.Option("--vrf", help="Route in a VRF, over VLANs.")]
NetemOption = Annotated[
    bool, typer.Option("--netem", help="Start the guest kernel, for jitter, reordering and bursts.")
]
LinuxDefaultsOption = Annotated[
    bool,
    typer.Option("--linux-defaults", help="Let routers hash and answer traces as Linux does."),
]
RepliesOption = Annotated[
    ErrorSource | None, typer.Option(help="The address from which routers answer traces.")
]
SprayOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NODE", help="It picks a next hop for each packet. It may be repeated."),
]

_FLAGS = {"bonds": "--bond"}


def bonds_of(texts: Iterable[str]) -> dict[str, str]:
    parts = (text.rpartition("=") for text in texts)
    return {link: members for link, _, members in parts}


def checked(plan: Plan, routing: str, **keys: object) -> Features:
    try:
        features = Features.model_validate(keys)
        features.check(plan.network, wiring_of(plan, features).core, ip_version_of(plan.network))
    except ValidationError as error:
        raise _error(*first_problem(error)) from None
    except PlacedError as error:
        raise _error(error.place, str(error)) from None
    if routing != "static" and (features.needs_guest or features.spray or features.replies):
        raise InputError(
            f"--routing {routing} goes with no feature of routers but --linux-defaults"
        )
    if features.needs_guest:
        guest.check_available()
    return features


def _error(place: Place, problem: str) -> InputError:
    if not place:
        return InputError(problem)
    flag = _FLAGS.get(key := str(place[0]), "--" + key.replace("_", "-"))
    return InputError(f"{flag}: {problem}")
