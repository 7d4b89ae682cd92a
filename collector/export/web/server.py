"""Serves the routes, with TLS and a token if asked."""

import base64
import logging
import secrets
import socket
import ssl
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from whichlink.collector.endpoints import DEFAULT_HTTP, url_of
from whichlink.collector.export.metrics import Metrics
from whichlink.collector.export.web import manual
from whichlink.collector.export.web.admin import AdminApi
from whichlink.collector.export.web.api import Api
from whichlink.collector.export.web.reports import ReportsApi
from whichlink.collector.service import Service
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError

log = logging.getLogger(__name__)

_HEADERS = {
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}


@dataclass(frozen=True)
class WebOptions:
    address: str = DEFAULT_HTTP
    external_url: str | None = None
    certificate: Path | None = None
    private_key: Path | None = None
    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token and self.token == self.admin_token:
            raise InputError("--admin-token-file must hold another token than --token-file")
        if self.private_key and not self.certificate:
            raise InputError("--tls-key needs --tls-certificate")
        try:
            if self.certificate:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.certificate, self.private_key, password=lambda: "")
        except OSError as error:
            cause = (
                "expected PEM, and a key with no password"
                if isinstance(error, ssl.SSLError)
                else error.strerror
            )
            raise InputError(f"--tls-certificate {self.certificate} and its key: {cause}") from None


def make_app(
    service: Service,
    url: str,
    token: str | None = None,
    clock: Callable[[], float] = steady_time,
    admin_token: str | None = None,
) -> ASGIApp:
    registry = CollectorRegistry()
    registry.register(Metrics(service, url, clock))

    def metrics(request: Request) -> Response:
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), headers={"content-type": content_type})

    def time_of_day() -> float:
        return service.clocks.time_of_day(clock())

    def health(request: Request) -> Response:
        for collector in service.collectors.values():
            if obstacle := collector.obstacle:
                return PlainTextResponse(f"no incident can open: {obstacle}\n", status_code=503)
            if collector.is_stalled(clock()):
                return PlainTextResponse("no interval has been judged lately\n", status_code=503)
        return PlainTextResponse(
            "cannot write to the database\n" if service.store.problem else "ok\n"
        )

    page = StaticFiles(directory=Path(__file__).resolve().with_name("page"), html=True)
    routes = [
        Route("/metrics", metrics),
        Route("/healthz", health),
        *Api(service, time_of_day).routes(),
        *AdminApi(service, admin_token, time_of_day).routes(),
        *ReportsApi(service).routes(),
    ]
    app = Starlette(routes=[*routes, *manual.routes(), Mount("/", page)])
    return _guarded(app, [one for one in (token, admin_token) if one] if token else [])


@contextmanager
def serving(
    service: Service,
    listener: socket.socket,
    options: WebOptions,
    clock: Callable[[], float] = steady_time,
) -> Iterator[None]:
    """Serve on a thread of its own, so that a slow client never holds up a verdict."""
    url = url_of(listener).replace("http", "https" if options.certificate else "http", 1)
    log.info("page: %s/ metrics: %s/metrics", url, url)
    external_url = (options.external_url or url).rstrip("/")
    config = uvicorn.Config(
        make_app(service, external_url, options.token, clock, options.admin_token),
        ssl_certfile=options.certificate,
        ssl_keyfile=options.private_key,
        log_config=None,
        log_level="warning",
        lifespan="off",
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()


def _guarded(app: ASGIApp, tokens: Sequence[str]) -> ASGIApp:
    """Any of the tokens lets a client read. Without tokens, anyone may."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        given = _given_token(Headers(scope=scope).get("authorization", ""))
        is_right = any(secrets.compare_digest(given, token.encode()) for token in tokens)
        if tokens and scope["path"] != "/healthz" and not is_right:
            challenge = {"www-authenticate": 'Basic realm="whichlink"'}
            await PlainTextResponse("a token is needed\n", 401, challenge)(scope, receive, send)
        else:
            await app(scope, receive, send_with_headers)

    return guard


def _given_token(authorization: str) -> bytes:
    """Return the bearer token, or from a browser the password of any user."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials.encode("latin-1") if scheme.lower() == "bearer" else b""
