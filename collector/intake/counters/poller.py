"""Asks Prometheus on a thread of its own, so that no verdict ever waits for it."""

import logging
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from whichlink.collector.intake.counters.names import KNOWN_NAMES, CounterName
from whichlink.collector.intake.counters.reader import CounterReader, Reply, Row
from whichlink.collector.intake.counters.samples import Counters
from whichlink.collector.intake.http import HttpServer
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.files import read_text
from whichlink.model.network import Network
from whichlink.model.schema import Record
from whichlink.model.verdict import CounterStatus

log = logging.getLogger(__name__)

_TIMEOUT_S, _MOST_BYTES = 20, 256 << 20
_POLLS_PER_INTERVAL, _LONGEST_WAIT_S, _RETRY_S = 2, 15, 5


class _Data(Record):
    result: list[Row]


class _Answer(Record):
    data: _Data
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Prometheus:
    server: HttpServer
    token_file: Path | None = None
    names: tuple[CounterName, ...] = ()  # beside the known ones
    headers: tuple[tuple[str, str], ...] = ()

    def token(self) -> str | None:
        """It is read for each query, since such tokens are often replaced."""
        if not self.token_file:
            return None
        token = read_text(self.token_file, 1 << 20).strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(f"{self.token_file}: a token is one line of ASCII characters")
        return token

    def query(self, expression: str) -> Reply:
        url, asked = self.server.url, {"query": expression, "timeout": f"{_TIMEOUT_S}s"}
        try:
            status, body = self.server.ask(
                "/api/v1/query", asked, self.token(), _TIMEOUT_S, _MOST_BYTES, "POST", self.headers
            )
            if status != 200:
                said = body[:200].decode(errors="replace").strip()
                raise WhichlinkError(f"{url} answers {status}: {said!r}")
            answer = _Answer.model_validate_json(body)
            return Reply(answer.data.result, answer.warnings)
        except OSError as error:
            cause = error.strerror or error
            raise WhichlinkError(f"no Prometheus answers at {url}: {cause}") from None
        except ValidationError:
            raise WhichlinkError(f"{url} does not answer as Prometheus does") from None


def parse_header(text: str) -> tuple[str, str]:
    """An error never shows the value, which may be a secret.

    >>> parse_header("X-Scope-OrgID: network")
    ('X-Scope-OrgID', 'network')
    """
    if not (parts := re.fullmatch(r"([\w-]+) *: *([!-~][ -~]*)", text.strip(), re.ASCII)):
        raise InputError("--counters-header: expected NAME: VALUE, on one line and in ASCII")
    if parts[1].lower() in ("content-type", "content-length", "transfer-encoding"):
        raise InputError(f"--counters-header: {parts[1]} cannot be set")
    return parts[1], parts[2]


class CounterPoller:
    """`latest` is replaced whole, so that another thread may read it."""

    def __init__(self, prometheus: Prometheus, network: Network, interval_s: float) -> None:
        self._reader = CounterReader(prometheus.query, (*prometheus.names, *KNOWN_NAMES))
        self._wait_s = min(interval_s / _POLLS_PER_INTERVAL, _LONGEST_WAIT_S)
        self._wanted: tuple[Network, Sequence[str]] = network, ()
        self.latest = Counters(CounterStatus(), {})

    def exchange(self, network: Network, suspects: Sequence[str]) -> Counters:
        """Say which links to ask about from now on, and get what has been read so far."""
        self._wanted = network, suspects
        return self.latest

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()
        threading.Thread(target=self._run, args=[stop], name="counters", daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def poll(self, now: float) -> None:
        before = self.latest.status
        try:
            self.latest = self._reader.read(*self._wanted, now)
        except Exception as error:  # verdicts must go on, whatever Prometheus has sent
            is_ours = isinstance(error, WhichlinkError)
            problem = str(error) if is_ours else f"Prometheus's answer is of no use: {error!r:.200}"
            self.latest = Counters(before.with_fields(problem=problem), {})
        if (status := self.latest.status) == before:
            return
        if status.problem:
            log.warning("cannot read the routers' counters: %s", status.problem)
        elif status.warning:
            log.warning("Prometheus warns that its answers may be partial: %s", status.warning)
        else:
            log.info("Prometheus has counters for %d of %d ports", status.found, status.ports)

    def _run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.poll(time.time())
            stop.wait(max(self._wait_s, _RETRY_S * bool(self.latest.status.problem)))
