"""The hub passes each frame along its wire: first loss, then delay, then the tap's copy."""

import socket
from collections.abc import Callable, Iterator

from whichlink.lab import namespaces, relay
from whichlink.lab.injection import Impairment, Injection
from whichlink.lab.layout import Layout, Strand

_TABLE = "netdev wires"
_LOSS_STEPS = 1_000_000


class Hub:
    def __init__(self, layout: Layout, start_relay: Callable[[socket.socket, float], None]) -> None:
        self._layout = layout
        self._start_relay = start_relay
        self._impairments: dict[Strand, Impairment] = {}
        # A relay outlives its fault: it may still hold frames, and the fault may come back.
        self._relays: dict[tuple[Strand, float], str] = {}
        lines = [f"add table {_TABLE}"]
        for strand in layout.strands:
            lines += _chain(strand.sender.hub_interface, _delivery(strand))
        _nft(lines)

    @property
    def impairments(self) -> dict[str, Impairment]:
        strands = self._layout.hop_strands
        return {hop: self._impairments.get(strand, Impairment()) for hop, strand in strands.items()}

    def inject(self, injection: Injection) -> None:
        strands = [self._layout.hop_strands[hop.name] for hop in injection.hops]
        self._impair({s: self._impairments.get(s, Impairment()).after(injection) for s in strands})

    def heal(self) -> None:
        self._impair(dict.fromkeys(self._impairments, Impairment()))

    def _impair(self, impairments: dict[Strand, Impairment]) -> None:
        lines: list[str] = []
        for strand, impairment in impairments.items():
            rules = []
            if (steps := round(impairment.loss * _LOSS_STEPS)) == _LOSS_STEPS:
                rules.append("drop")
            elif steps:
                rules.append(f"numgen random mod {_LOSS_STEPS} < {steps} drop")
            if impairment.delay_ms:
                rules.append(f'fwd to "{self._relay(strand, impairment.delay_ms)}"')
            else:
                rules += _delivery(strand)
            lines += _chain(strand.sender.hub_interface, rules)
        _nft(lines)  # one transaction, so no frame meets a half-written chain
        self._impairments |= impairments

    def _relay(self, strand: Strand, delay_ms: float) -> str:
        """An interface that hands back each frame after the delay, and then delivers it."""
        if (strand, delay_ms) not in self._relays:
            near, far = f"delay{len(self._relays)}", f"relay{len(self._relays)}"
            namespaces.ip([f"link add {near} up type veth peer name {far}", f"link set {far} up"])
            _nft(list(_chain(near, _delivery(strand))))
            with relay.open_socket(far) as frames:
                self._start_relay(frames, delay_ms)
            self._relays[strand, delay_ms] = near
        return self._relays[strand, delay_ms]


def _delivery(strand: Strand) -> list[str]:
    mirror = [f'dup to "{strand.tap.hub_interface}"'] if strand.tap else []
    return [*mirror, f'fwd to "{strand.receiver.hub_interface}"']


def _chain(interface: str, rules: list[str]) -> Iterator[str]:
    chain = f"{_TABLE} {interface}"
    yield f'add chain {chain} {{ type filter hook ingress device "{interface}" priority 0; }}'
    yield f"flush chain {chain}"
    yield from (f"add rule {chain} {rule}" for rule in rules)


def _nft(lines: list[str]) -> None:
    if lines:
        namespaces.run("nft", "-f", "-", lines=lines)
