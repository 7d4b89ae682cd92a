"""Gives each target an address of each family, and follows a name whose address changes."""

import logging
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from whichlink.collector.targets.specs import TargetSpec, as_address, clash, why_no_target
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.target import Target

log = logging.getLogger(__name__)

# These are numbers of lookups.
_MISSES_TO_MOVE = 3
_ANSWERS_KEPT = 120

LookUp = Callable[[str], Sequence[Address]]


def look_up(name: str) -> list[Address]:
    try:
        answers = socket.getaddrinfo(name, None, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is no host's name"
        raise InputError(f"cannot find the address of {name!r}: {cause}") from None
    return [address for *_, own in answers if (address := as_address(str(own[0])))]


class Resolver:
    """`targets` is replaced whole, so that another thread may read it."""

    def __init__(
        self,
        specs: Callable[[], Sequence[TargetSpec]],
        addresses_of: LookUp = look_up,
    ) -> None:
        self.targets: list[Target] = []
        self.problems: tuple[str, ...] = ()
        self._specs = specs
        self._addresses_of = addresses_of
        self._current: dict[tuple[TargetSpec, int], Target] = {}  # by IP version too
        self._answers: dict[tuple[TargetSpec, int], deque[frozenset[str]]] = {}
        self.has_looked = False
        self._last_specs: Sequence[TargetSpec] = ()

    def refresh(self) -> list[WhichlinkError]:
        """Look all targets up, and return the errors. A target that has one stays as it was."""
        errors: list[WhichlinkError] = []
        try:
            self._last_specs = self._specs()
        except InputError as error:
            errors.append(error)
        self._current = {k: one for k, one in self._current.items() if k[0] in self._last_specs}
        self._answers = {k: one for k, one in self._answers.items() if k[0] in self._last_specs}
        for spec in self._last_specs:
            try:
                self._follow(spec)
            except WhichlinkError as error:
                errors.append(error)
        self.targets = self._distinct(errors)
        problems = tuple(map(str, errors))
        for problem in set(problems).difference(self.problems):
            log.warning("targets: %s", problem)
        self.problems = problems
        self.has_looked = True
        return errors

    @contextmanager
    def running(self, every_s: float) -> Iterator[None]:
        stop = threading.Event()

        def run() -> None:
            while not stop.wait(every_s if self.has_looked else 0):
                self.refresh()

        threading.Thread(target=run, name="resolver", daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def _follow(self, spec: TargetSpec) -> None:
        found = self._addresses_of(str(spec.address or spec.host))
        usable = [address for address in found if not why_no_target(address)]
        if not usable:
            why = why_no_target(found[0]) if found else "without an address"
            raise InputError(f"{spec.text!r} is {why}")
        for version in (4, 6):
            addresses = [str(address) for address in usable if address.version == version]
            key = spec, version
            before = self._current.get(key)
            answers = self._answers.setdefault(key, deque(maxlen=_ANSWERS_KEPT))
            answers.append(frozenset(addresses))
            if before and not _has_left(before.address, answers):
                continue
            self._current.pop(key, None)
            if addresses:
                self._current[key] = Target(
                    text=spec.text,
                    address=addresses[0],
                    name=None if spec.address else spec.host,
                    protocol=spec.protocol,
                    port=spec.port,
                    former_address=before.address if before else None,
                )

    def _distinct(self, errors: list[WhichlinkError]) -> list[Target]:
        """The map has one node for an address, so it can be probed in just one way."""
        by_address: dict[str, Target] = {}
        keys = ((spec, version) for spec in self._last_specs for version in (4, 6))
        for target in filter(None, map(self._current.get, keys)):
            first = by_address.setdefault(target.address, target)
            if (first.protocol, first.port) != (target.protocol, target.port):
                errors.append(clash(first.text, target.text, target.address))
            elif first is not target:
                other_texts = *first.other_texts, target.text
                by_address[target.address] = first.with_fields(other_texts=other_texts)
        return list(by_address.values())


def _has_left(address: str, answers: Sequence[frozenset[str]]) -> bool:
    """A name may give only some of its addresses each time, so a varying one gets longer."""
    changes = sum(one != other for one, other in pairwise(answers))
    needed = min(_ANSWERS_KEPT, _MISSES_TO_MOVE * max(1, changes) ** 2)
    latest = list(answers)[-needed:]
    return len(latest) == needed and not any(address in answer for answer in latest)
