"""What the collector is sending extra probes for."""

from whichlink.model.schema import Record

_NODES_NAMED = 3


class Investigation(Record):
    losing_to: tuple[str, ...]  # the far ends of the routes that have just lost packets
    links: tuple[str, ...]  # that are being tested, the most suspect first
    suspects: tuple[str, ...] = ()  # links that have probably just begun to lose packets
    measurements: tuple[str, ...]  # that send more in the next interval
    extra_rate: float  # their extra probes a second, together
    profile: str | None = None

    @property
    def description(self) -> str:
        """
        >>> links = "a--b", "b--c", "c--db"
        >>> one = Investigation(losing_to=["db"], links=links, measurements=["m1"], extra_rate=4)
        >>> one.description
        'seeing loss to db; testing 3 links with 4 more probes a second'
        """
        links = f"{len(self.links)} links" if self.links[1:] else self.links[0]
        testing = f"testing {links} with {self.extra_rate:,.0f} more probes a second"
        if not self.losing_to:
            return testing
        nodes = ", ".join(self.losing_to[:_NODES_NAMED])
        more = " and more" if self.losing_to[_NODES_NAMED:] else ""
        return f"seeing loss to {nodes}{more}; {testing}"
