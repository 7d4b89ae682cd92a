"""The hosts' process: it takes orders on its standard input, and paces every sender."""

import math
import queue
import random
import resource
import socket
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from whichlink.lab.events import faults, traffic
from whichlink.lab.hosts import senders
from whichlink.lab.hosts.receivers import Receivers

_TICK_S = 0.005
_CATCH_UP_S = 0.05  # after a stall, what is later than this is skipped
_SENDERS: dict[type, type[senders.Sender[Any]]] = {
    traffic.Udp: senders.UdpSender,
    traffic.Tcp: senders.TcpSender,
    traffic.ShortTcp: senders.ShortTcpSender,
    traffic.Storm: senders.StormSender,
    traffic.Bursts: senders.BurstSender,
    traffic.Ping: senders.PingSender,
    traffic.Traceroute: senders.TracerouteSender,
    traffic.Scan: senders.ScanSender,
    traffic.Twamp: senders.TwampSender,
}


@dataclass
class _Paced:
    sender: senders.Sender[Any]
    due: float


class Loop:
    def __init__(self) -> None:
        self._receivers = Receivers()
        self._senders: dict[int, list[_Paced]] = {}
        self._responders: dict[int, socket.socket] = {}

    def obey(self, order: senders.Order, now: float) -> None:
        for paced in self._senders.pop(order.number, ()):
            paced.sender.close()
        if responder := self._responders.pop(order.number, None):
            self._receivers.close(responder)
        for ends in order.ends:
            if isinstance(event := order.event, faults.Responder):
                self._responders[order.number] = self._receivers.respond(
                    ends.receiver, (ends.source, ends.stamp_port), event.bytes
                )
            else:
                sender = _SENDERS[type(event)](event, ends, self._receivers)
                paced = _Paced(sender, now + (sender.phase - now * sender.rate) % 1 / sender.rate)
                self._senders.setdefault(order.number, []).append(paced)

    def step(self, now: float) -> None:
        due = []
        for group in self._senders.values():
            for paced in group:
                missed = max(0, math.floor((now - _CATCH_UP_S - paced.due) * paced.sender.rate))
                paced.due += missed / paced.sender.rate
                while paced.due <= now:
                    paced.due += 1 / paced.sender.rate
                    due += [paced.sender] * paced.sender.at_once
        random.shuffle(due)  # or a full queue would always drop the same sender's packets
        for sender in due:
            with suppress(OSError):
                sender.send()
        self._receivers.serve()


def main() -> None:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        # Not sys.stdin, whose lock a blocked thread would hold at exit.
        with open(sys.stdin.fileno(), closefd=False) as orders:
            for line in orders:
                lines.put(line)

    threading.Thread(target=read, daemon=True).start()
    loop = Loop()
    print("ready", flush=True)
    while True:
        while not lines.empty():
            loop.obey(senders.Order.model_validate_json(lines.get()), time.monotonic())
        loop.step(time.monotonic())
        time.sleep(_TICK_S)


if __name__ == "__main__":
    main()
