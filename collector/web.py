"""The collector's read-only HTTP routes."""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from whichlink.collector.core import Collector
from whichlink.collector.endpoints import VERDICT_ROUTE
from whichlink.collector.metrics import Metrics

_STALE_INTERVALS = 4


def make_app(
    collector: Collector, clock: Callable[[], float] = time.time, path_metrics: bool = False
) -> Starlette:
    registry = CollectorRegistry()
    registry.register(Metrics(collector, path_metrics))

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"content-type": content_type})

    def health(request: Request) -> Response:
        last = collector.verdict
        if clock() / last.interval_s > last.interval + 1 + _STALE_INTERVALS:
            return PlainTextResponse("no interval has been judged lately\n", status_code=503)
        return PlainTextResponse("ok\n")

    def verdict(request: Request) -> Response:
        return JSONResponse(collector.verdict.as_data())

    routes = {"/metrics": metrics, "/healthz": health, VERDICT_ROUTE: verdict}
    return Starlette(routes=[Route(path, handler) for path, handler in routes.items()])


@contextmanager
def serving(app: Starlette, listener: socket.socket) -> Iterator[None]:
    """Serve on a thread of its own, so that a slow client never holds up a verdict."""
    config = uvicorn.Config(
        app, log_config=None, log_level="warning", lifespan="off", timeout_graceful_shutdown=1
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
