"""Connects the collector to its sockets and the clock."""

import errno
import logging
import time
from pathlib import Path

import zmq

from whichlink.collector.core import Collector
from whichlink.collector.demands import write_demands
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.settings import Settings
from whichlink.collector.web import make_app, serving
from whichlink.model import wire
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.plan import Plan

log = logging.getLogger(__name__)

_QUEUED_PER_AGENT = 16  # past it, a ROUTER drops what it sends and stops reading that agent
_TICK_MS = 50
_READS_PER_TICK = 1000


def run_collector(
    plan: Plan, settings: Settings, listen: str, http: str, path_metrics: bool, demands: Path | None
) -> None:
    """Collect until interrupted."""
    collector = Collector(plan, settings, time.time())
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as router,
        http_listener(http) as listener,
    ):
        _bind(router, listen)
        log.info("agents: %s", router.getsockopt_string(zmq.LAST_ENDPOINT))
        log.info("metrics: %s/metrics", url_of(listener))
        with serving(make_app(collector, path_metrics=path_metrics), listener):
            while True:
                before = collector.verdict
                _step(collector, router)
                if demands and collector.verdict is not before and collector.verdict.flows:
                    try:
                        write_demands(demands, collector.verdict.flows)
                    except InputError as error:
                        log.warning("%s", error)


def _bind(router: zmq.Socket[bytes], listen: str) -> None:
    router.linger = 0
    router.sndhwm = router.rcvhwm = _QUEUED_PER_AGENT
    router.maxmsgsize = wire.MAX_MESSAGE_BYTES
    router.ipv6 = "[" in listen
    router.heartbeat_ivl = int(wire.SILENCE_S * 1000)  # frees connections that died silently
    try:
        router.bind(listen)
    except zmq.ZMQError as error:
        failure = InputError if error.errno in (errno.EINVAL, errno.ENODEV) else WhichlinkError
        cause = zmq.strerror(error.errno or 0)
        raise failure(f"--listen {listen}: cannot listen: {cause}") from None


def _step(collector: Collector, router: zmq.Socket[bytes]) -> None:
    outgoing = []
    for read in range(_READS_PER_TICK):
        if not router.poll(0 if read else _TICK_MS):
            break
        peer, *frames = router.recv_multipart()
        outgoing += collector.receive(peer, frames[-1], time.time())
    for message in outgoing + collector.tick(time.time()):
        router.send_multipart(message)
