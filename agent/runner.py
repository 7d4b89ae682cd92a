"""Runs an agent's monitors, each on a thread of its own."""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing

import zmq

from whichlink.agent import heap
from whichlink.agent.monitor import Monitor, MonitorSetup
from whichlink.model.background import logging_in_the_background


def run_agent(setups: Sequence[MonitorSetup]) -> None:
    """Run the monitors until a signal, or until one fails. Each then finishes its step."""
    heap.share_one_arena()
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, context.get(zmq.SOCKET_LIMIT))  # a connection takes three
    stop = threading.Event()
    try:
        with logging_in_the_background(), ThreadPoolExecutor(len(setups), "monitor") as threads:
            try:
                running = [threads.submit(serve, context, setup, stop) for setup in setups]
                for failed in wait(running, return_when=FIRST_EXCEPTION).done:
                    failed.result()
            finally:
                stop.set()
    finally:
        context.destroy(linger=0)


def serve(
    context: zmq.Context[zmq.Socket[bytes]], setup: MonitorSetup, stop: threading.Event
) -> None:
    with closing(Monitor(context, setup)) as monitor:
        while not stop.is_set():
            monitor.step()
