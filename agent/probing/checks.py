"""Aims the probes that give second opinions, and says which answers count.

TCP and UDP go to traceroute's port, where nothing should listen. A refusal is then the answer.
"""

import errno
from collections.abc import Callable

from whichlink.agent.probing import sockets
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.single_probes import Aim, Answer, SingleProbes
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.task import CLOSED_PORT, ProbeProtocol, Stream

OnAnswer = Callable[[Probe, tuple[str, ...]], None]
"""It takes the probe, and the addresses that the probe has recorded."""


def aim_of(probe: Probe, stream: Stream, ttl: int, other: Address | None = None) -> Aim:
    """`other` is a second address of the stream's target, to which an echo goes."""
    protocol: ProbeProtocol = "icmp"
    if probe.kind in ("tcp", "udp"):
        protocol = "tcp" if probe.kind == "tcp" else "udp"
    return Aim(
        protocol,
        other if probe.kind == "echo" and other else stream.address,
        CLOSED_PORT,
        stream.source,
        source_port=0,
        ttl=probe.ttl or ttl,
        dscp=stream.dscp,
        size=probe.size,
        records_route=probe.kind == "record-route",
    )


def send_check(
    sender: SingleProbes,
    probe: Probe,
    aim: Aim,
    repliers: tuple[str, ...],
    timeout_s: float,
    on_answer: OnAnswer,
) -> int:
    """Return 0 if the probe counts as sent, and otherwise the number of this host's error.

    `repliers` are the target's addresses.
    A host that may not send this kind only lacks a second opinion, so that raises no error.
    """

    def take(answer: Answer) -> None:
        if _counts(answer, aim, repliers):
            on_answer(probe, answer.recorded)

    try:
        code = sender.send(aim, timeout_s, take)
    except (OSError, WhichlinkError) as error:
        return getattr(error, "errno", None) or errno.EPERM
    return 0 if code == sockets.NO_WAY else code


def _counts(answer: Answer, aim: Aim, repliers: tuple[str, ...]) -> bool:
    if not (error := answer.error):
        return bool(answer.recorded) or not aim.records_route
    if aim.protocol == "tcp":  # a probe with a short TTL shows whether a firewall sends these
        return error.is_port_closed
    is_refusal = aim.protocol == "udp" and error.kind == "refused" and not error.mtu
    return is_refusal and error.replier in repliers
