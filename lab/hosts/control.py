"""Tells the hosts' process what to send, with a line of JSON for each order."""

import subprocess

from whichlink.lab.events import faults
from whichlink.lab.events.traffic import Traffic
from whichlink.lab.hosts.senders import Ends, Order
from whichlink.lab.layout import Layout
from whichlink.lab.processes import FILES, spawn
from whichlink.model.errors import WhichlinkError


class Hosts:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start the process ahead of the first order, so that no order is carried out late."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = spawn("hosts", "whichlink.lab.hosts.loop", **pipes)
        assert self._process.stdout
        self._process.stdout.readline()

    def check(self) -> None:
        if self._process and self._process.poll() is not None:
            said = (FILES / "hosts.log").read_text().strip().rpartition("\n")[2]
            raise WhichlinkError(f"the hosts' traffic has stopped: {said}")

    def switch(self, number: int, event: Traffic | faults.Responder, is_on: bool) -> None:
        self.check()
        order = Order(number=number, event=event, ends=self._ends(event) if is_on else ())
        assert self._process
        assert self._process.stdin
        self._process.stdin.write(order.model_dump_json().encode() + b"\n")
        self._process.stdin.flush()

    def _ends(self, event: Traffic | faults.Responder) -> tuple[Ends, ...]:
        layout, wiring = self._layout, self._layout.wiring
        places = layout.routers | layout.hosts
        if isinstance(event, faults.Responder):
            namespace, node = layout.routers[event.node], layout.network.nodes[event.node]
            address = str(node.address)
            return (Ends(namespace, address, namespace, (address,), node.stamp_port),)
        return tuple(
            Ends(
                places[source],
                wiring.host_address(source),
                places[target],
                tuple(wiring.destinations(event, target)),
                layout.network.nodes[target].stamp_port,
            )
            for source, target in event.flows_in(layout.plan)
        )
