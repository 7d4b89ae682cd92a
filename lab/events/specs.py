"""The faults that `lab fault` takes beyond plain loss, delay and outages, as events."""

from collections.abc import Callable

from pydantic import ValidationError

from whichlink.lab.events.base import Event
from whichlink.lab.events.faults import FAULT_KINDS
from whichlink.lab.events.places import check_places
from whichlink.lab.wiring import Wiring
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.schema import PlacedError, first_problem

_Keys = dict[str, str]

# For each word: how it is written, and the event's keys given the place and the amounts.
_FORMS: dict[str, tuple[str, Callable[..., _Keys]]] = {
    "flap": (
        "LINK:flap=1s/5s",
        lambda at, out, every: {"kind": "down", "link": at, "for": out, "every": every},
    ),
    "no-carrier": ("LINK:no-carrier", lambda at: {"kind": "carrier-loss", "link": at}),
    "drain": ("LINK:drain", lambda at: {"kind": "drain", "link": at}),
    "member": (
        "LINK:member=25%/40%",
        lambda at, flows, share: {"kind": "loss", "link": at, "flows": flows, "share": share},
    ),
    "bond-member": (
        "LINK:bond-member=2/100%",
        lambda at, own, share: {"kind": "member-loss", "link": at, "member": own, "share": share},
    ),
    "jitter": (
        "LINK:jitter=300ms/10ms",
        lambda at, delay, jitter: {"kind": "netem", "link": at, "delay": delay, "jitter": jitter},
    ),
    "reorder": (
        "LINK:reorder=50ms/25%",
        lambda at, delay, share: {"kind": "netem", "link": at, "delay": delay, "reorder": share},
    ),
    "bursts": (
        "LINK:bursts=2%/10",
        lambda at, loss, burst: {"kind": "netem", "link": at, "loss": loss, "burst": burst},
    ),
    "black-hole": (
        "LINK:black-hole=1000",
        lambda at, size: {"kind": "loss", "link": at, "larger_than": size},
    ),
    "only": (
        "LINK:only=ipv6/10%",
        lambda at, family, share: {"kind": "loss", "link": at, "family": family, "share": share},
    ),
    "rate": ("LINK:rate=2Mbit", lambda at, rate: {"kind": "bottleneck", "link": at, "rate": rate}),
    "nat": ("LINK:nat", lambda at: {"kind": "nat", "link": at}),
    "police": ("NODE:police=10", lambda at, rate: {"kind": "policer", "node": at, "rate": rate}),
    "acl": (
        "NODE:acl=udp/53",
        lambda at, kind, port: {"kind": "filter", "node": at, "protocol": kind, "port": port},
    ),
    "mute": (
        "NODE:mute",
        lambda at: {"kind": "filter", "node": at, "protocol": "echo", "packets": "to"},
    ),
    "mirror": (
        "TAP:mirror=1%",
        lambda at, share: {"kind": "mirror-loss", "tap": at, "share": share},
    ),
    "copies": (
        "TAP:copies=12ms",
        lambda at, after: {"kind": "mirror-copies", "tap": at, "after": after},
    ),
    "queue": (
        "TAP:queue=10ms/100ms",
        lambda at, least, most: {"kind": "mirror-queue", "tap": at, "least": least, "most": most},
    ),
    "cut": ("TAP:cut=60", lambda at, size: {"kind": "mirror-cut", "tap": at, "bytes": size}),
}


def event_of(spec: str, wiring: Wiring, plan: Plan) -> Event | None:
    """The event, which starts at time 0; or None if the spec has none of these words."""
    place, _, effect = spec.rpartition(":")
    word, _, amount = effect.partition("=")
    if word not in _FORMS:
        return None
    form, keys_of = _FORMS[word]
    amounts = amount.split("/") if amount else []
    try:
        if not place or len(amounts) != form.count("=") + form.count("/"):
            raise PlacedError((), f"expected the form {form}")
        keys = keys_of(place, *amounts)
        event = FAULT_KINDS[keys["kind"]].model_validate(keys | {"at": "0s"})
        check_places(event, wiring, plan)
    except ValidationError as error:
        raise InputError(f"fault {spec!r}: {first_problem(error)[1]}; write it as {form}") from None
    except PlacedError as error:
        raise InputError(f"fault {spec!r}: {error}") from None
    return event
