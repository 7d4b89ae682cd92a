"""Decides when each of a host's STAMP probes goes out, and gives each reply to its stream."""

import secrets

from whichlink.agent.probing.ledger import Flows
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.schedule import Schedule
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.stamp import packets
from whichlink.agent.stamp.session import Session
from whichlink.model.report import StampCount
from whichlink.model.task import StampStream

_LATE_WITHIN_S = 30.0
_SETTLE_EVERY_S = 1.0


class Sender:
    def __init__(self, settings: ProbeSettings, seed: int | None = None) -> None:
        self.schedule: Schedule[Session] = Schedule(settings.max_rate, seed)
        self.flows, self._settings = Flows(), settings
        self.sessions: dict[str, Session] = {}
        self.timeout_s = self._settled_at = 0.0
        self._unanswered: dict[int, tuple[Session, Probe]] = {}  # by timestamp
        self._place = slice(0)
        self._identifier = secrets.randbelow(0xFFFF)

    def assign(self, streams: list[StampStream], timeout_s: float, now: float) -> None:
        before, self.sessions, self.timeout_s = self.sessions, {}, timeout_s
        for stream in streams:
            if not (session := before.get(stream.id)) or not session.take_up(stream):
                # Streams share their ports, so a reflector tells them apart by this.
                self._identifier = self._identifier % 0xFFFF + 1
                kinds = self._settings.second_opinions
                session = Session(stream, self._identifier, self.flows, kinds)
            self.sessions[stream.id] = session
        self.schedule.assign(self.sessions, now)

    def due(self, now: float) -> list[tuple[Session, Probe]]:
        """The probes to send now. Replies must have been passed in within `READ_EVERY_S`."""
        if now - self._settled_at >= _SETTLE_EVERY_S:
            self._settle(now)
        return [(session, session.next_probe(now)) for session in self.schedule.due(now)]

    def build(self, session: Session, probe: Probe, time_ns: int) -> bytes:
        probe.sent_ns, timestamp = time_ns, packets.ntp_time(time_ns)
        while timestamp in self._unanswered:
            timestamp += 1
        self._unanswered[timestamp] = session, probe
        return session.build(probe, timestamp)

    def left(self, frame: bytes, time_ns: int) -> None:
        """The frame begins with headers of unknown length, most likely that of the last one's."""
        if found := self._unanswered.get(int.from_bytes(frame[self._place])):
            found[1].stamp(time_ns)
            return
        for place in packets.timestamp_places(frame):
            if found := self._unanswered.get(int.from_bytes(frame[place])):
                found[1].stamp(time_ns)
                self._place = place
                return

    def reflected(self, data: bytes, time_ns: int, ttl: int = 0) -> None:
        reply = packets.read_reflection(data)
        if reply and (found := self._unanswered.pop(reply.sender_timestamp, None)):
            found[0].reflected(found[1], reply, time_ns, ttl)

    def bounced(self, quoted: bytes, destination: tuple[str, int], error: IcmpError) -> None:
        """Take an ICMP error. If it quotes only the UDP header, it holds for all streams there."""
        if found := self._unanswered.get(packets.timestamp_of(quoted)):
            found[0].bounced(found[1], error)
        elif len(quoted) < packets.TIMESTAMP_END:
            for session in self.sessions_to(destination):
                is_full_size = error.mtu > 0 and session.stream.size <= error.mtu
                session.bounced(Probe("size" if is_full_size else "count", 0), error)

    def sessions_to(self, destination: tuple[str, int]) -> list[Session]:
        sessions = self.sessions.values()
        return [one for one in sessions if one.destination == destination]

    def counts(self, now: float) -> dict[str, StampCount]:
        self._settle(now)
        self.flows.renew()
        return {name: session.take_count(now) for name, session in self.sessions.items()}

    def _settle(self, now: float) -> None:
        self._settled_at, overdue = now, now - self.timeout_s
        for session in self.sessions.values():
            session.settle(overdue)
        self._unanswered = {
            timestamp: found
            for timestamp, found in self._unanswered.items()
            if found[1].left_at > overdue - _LATE_WITHIN_S
        }
