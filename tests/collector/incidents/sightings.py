"""Sightings in intervals of one second, on links that are named by one letter each."""

from whichlink.collector.incidents.records import record_of
from whichlink.collector.incidents.sighting import Shows, Sighting, Subject
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.topology.names import Names
from whichlink.model.verdict import Finding


def found(time, links, kind="loss", lost=10, loss=None, **more):
    finding = Finding(links=tuple(links), kind=kind, confidence=0.99, loss=loss)
    figures = {"is_seen": bool(lost), "may_open": True, "sent": 100, "lost": lost}
    subject = Subject(kind, tuple(links))
    return Sighting(Shows.FAULT, subject, time, time + 1, finding, **figures | more)


def outage(time, began, links="a", length_s=1.5, lost=30, **more):
    finding = Finding(links=tuple(links), kind="down", confidence=0.99)
    figures = {"began": began, "sent": lost, "lost": lost, "outages": 1, "outage_s": length_s}
    subject = Subject("down", tuple(links))
    return Sighting(Shows.OUTAGE, subject, time, time + 1, finding, **figures, **more)


def clear(time, subject):
    return Sighting(Shows.CLEAR, subject, time, time + 1)


class Watching:
    """A tracker whose incidents are ruled out by every interval that does not find them."""

    def __init__(self, incidents=()):
        self.tracker, self.records, self.now = IncidentTracker(1, incidents), {}, 0

    def step(self, time, *sightings):
        tracker, self.now = self.tracker, time + 1
        tracker.forget_old(time)
        faults = [one.subject for one in sightings if one.shows is Shows.FAULT]
        subjects = [one.subject for one in (*tracker.open, *tracker.pending)]
        revisits = [
            Sighting(Shows.HINT, own, time, time + 1)
            if any(map(own.overlaps, faults))
            else clear(time, own)
            for own in subjects
        ]
        tracker.add([*sightings, *revisits])
        self.history()

    def play(self, steps, kind="loss"):
        for time, links in enumerate(steps):
            self.step(time, *[found(time, links, kind)] * (links != "-"))
        return self

    def history(self):
        for name, incident in self.tracker.take_changes().items():
            self.records[name] = incident
            for alias in incident.aliases:
                self.records.pop(alias, None)
        records = (record_of(one, Names(), self.now) for one in self.records.values())
        return sorted(records, key=lambda one: one.opened)

    def open(self):
        return [one.fault for one in self.history() if one.closed is None]

    def brief(self):
        return [("".join(one.fault.links), one.opened) for one in self.history()]
