"""Follows the network's files, or the routers' database, on a thread of its own."""

import logging
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from whichlink.collector.topology.state import PlanUpdate
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.files import read_text
from whichlink.model.text import decode
from whichlink.planner.formats import parse_network
from whichlink.planner.formats.syntax.limits import MAX_FILE_BYTES

log = logging.getLogger(__name__)

_COMMAND_TIMEOUT_S = 30


@dataclass(frozen=True)
class Sources:
    plan: Path | None
    files: tuple[Path, ...] = ()
    command: tuple[str, ...] = ()  # its output comes before the files
    poll_s: float = 5.0


class Follower:
    def __init__(self, sources: Sources) -> None:
        self.updates: SimpleQueue[PlanUpdate] = SimpleQueue()
        self._sources = sources
        self._texts: list[tuple[str, str]] | None = None
        self._problem: str | None = None
        self._wake, self._is_reload_wanted, self._is_stopping = threading.Event(), False, False

    def reload(self) -> None:
        """Read the plan and the network anew, and forget the links that routers have withdrawn."""
        self._is_reload_wanted = True
        self._wake.set()

    @contextmanager
    def running(self) -> Iterator[None]:
        threading.Thread(target=self._run, name="follower", daemon=True).start()
        try:
            yield
        finally:
            self._is_stopping = True
            self._wake.set()

    def poll(self) -> PlanUpdate:
        started = steady_time()
        is_reload = self._is_reload_wanted
        self._is_reload_wanted = False
        try:
            update = self._look(started, is_reload)
        except WhichlinkError as error:
            problem = str(error)
        except Exception as error:  # the old plan must keep running, whatever went wrong
            log.exception("following the network failed")
            problem = f"{type(error).__name__}: {error}"
        else:
            return update._replace(is_reload=is_reload)
        is_new, self._problem = problem != self._problem or is_reload, problem
        if is_new:
            log.error("keeping the old plan: %s", problem)
        return PlanUpdate(started, problem=problem, is_new_problem=is_new)

    def _run(self) -> None:
        is_polled = bool(self._sources.files or self._sources.command)
        while not self._is_stopping:
            if is_polled or self._is_reload_wanted:
                self.updates.put(self.poll())
            self._wake.wait(self._sources.poll_s)
            self._wake.clear()

    def _look(self, now: float, is_reload: bool) -> PlanUpdate:
        """Hand on what was read, if it is new. That is all that discovery needs."""
        if (texts := self._read()) == self._texts or not texts:
            return PlanUpdate(now, problem=self._problem)
        self._texts = texts
        file, self._problem = parse_network(texts, is_quiet=True), None
        return PlanUpdate(now, file=file)

    def _read(self) -> list[tuple[str, str]]:
        texts = [(str(path), read_text(path, MAX_FILE_BYTES)) for path in self._sources.files]
        if not (command := self._sources.command):
            return texts
        name = f"the output of {command[0]}"
        try:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_COMMAND_TIMEOUT_S
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"cannot run the network command: {error}") from None
        if done.returncode:
            said = (done.stderr or done.stdout).decode(errors="replace").strip()[:200]
            raise InputError(f"{command[0]} ended with status {done.returncode}: {said}")
        if len(done.stdout) > MAX_FILE_BYTES:
            raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        return [(name, decode(done.stdout, name)), *texts]
