"""Faults to inject, such as ``a->v1:loss=5%``, and their sum on each direction of a link."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.network_file import LAST_RESORT_WEIGHT
from whichlink.model.quantities import parse_milliseconds, parse_share
from whichlink.model.route import Hop
from whichlink.model.verdict import Kind

_MAX_DELAY_MS = 10_000


@dataclass(frozen=True)
class Injection:
    spec: str
    link: str
    hops: tuple[Hop, ...]
    kind: Kind
    loss: float | None = None
    delay_ms: float | None = None

    @classmethod
    def parse(cls, spec: str, network: Network) -> Self:
        name, _, effect = spec.rpartition(":")
        kind, _, amount = effect.partition("=")
        try:
            if not name or not (effect == "down" or kind in ("loss", "delay")):
                raise InputError("expected LINK:loss=5%, LINK:delay=20ms or LINK:down")
            hops = network.hops_named(name)
            link = hops[0].name if len(hops) == 1 else hops[0].link
            if kind == "loss":
                if not 0 < (loss := parse_share(amount)) <= 1:
                    raise InputError("loss must be above 0% and at most 100%")
                return cls(spec, link, hops, "loss", loss=loss)
            if kind == "delay":
                if not 0 < (delay_ms := parse_milliseconds(amount)) <= _MAX_DELAY_MS:
                    raise InputError(f"delay must be above 0ms and at most {_MAX_DELAY_MS}ms")
                return cls(spec, link, hops, "delay", delay_ms=delay_ms)
            return cls(spec, link, hops, "down")
        except InputError as error:
            # An unquoted a->b reaches us as "a-", and makes a file of the rest.
            hint = "; quote it, or the shell takes '>' for a redirection" * spec.endswith("-")
            raise InputError(f"fault {spec!r}: {error}{hint}") from None

    def as_data(self) -> dict[str, Any]:
        """In the shape of a fault in a verdict."""
        data = {"links": [self.link], "kind": self.kind, "confidence": 1.0}
        amounts = {"loss": self.loss, "delay_ms": self.delay_ms}
        return data | {key: amount for key, amount in amounts.items() if amount is not None}


@dataclass(frozen=True)
class Impairment:
    """What one direction of a link does to packets."""

    loss: float = 0.0
    delay_ms: float = 0.0

    def after(self, injection: Injection) -> Self:
        """Return this impairment after an injection, which replaces the amount of its kind."""
        if injection.delay_ms is not None:
            return replace(self, delay_ms=injection.delay_ms)
        return replace(self, loss=injection.loss or 1.0)


def avoiding_dead_links(network: Network, impairments: Mapping[str, Impairment]) -> Network:
    """The network as a routing protocol would see it, given each direction's impairment."""
    return avoiding(network, [hop for hop, one in impairments.items() if one.loss == 1])


def avoiding(network: Network, names: Iterable[str]) -> Network:
    """Weigh these links, both ways, so that routes take them only if there is no other way."""
    avoided = {network.hops_named(name)[0].link for name in names}
    return network.with_fields(
        links=[
            link.with_fields(weight=LAST_RESORT_WEIGHT) if name in avoided else link
            for name, link in network.named_links.items()
        ]
    )
