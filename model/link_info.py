"""Tells where to find a link: its ports, and the labels that the operator gave it and its ends."""

from typing import Self

from pydantic import Field

from whichlink.model.network import Network
from whichlink.model.network_file import Ports
from whichlink.model.schema import Record


class LinkInfo(Record):
    """Each pair is in the order of `ends`, which for ``a->b`` is the sender and the receiver."""

    link: str
    ends: tuple[str, str]
    interfaces: Ports = (None, None)
    members: tuple[Ports, ...] = ()
    labels: dict[str, str] = Field(default_factory=dict)
    end_labels: tuple[dict[str, str], dict[str, str]] = ({}, {})

    @classmethod
    def of(cls, network: Network, name: str) -> Self:
        hop = network.hops_named(name)[0]
        link = network.named_links[hop.link]
        step = 1 if link.ends[0] == hop.tail else -1
        return cls.model_validate(
            {
                "link": name,
                "ends": (hop.tail, hop.head),
                "interfaces": (link.interfaces or (None, None))[::step],
                "members": [member[::step] for member in link.members],
                "labels": link.labels,
                "end_labels": (network.nodes[hop.tail].labels, network.nodes[hop.head].labels),
            }
        )

    @property
    def is_empty(self) -> bool:
        return not (self.ports or self.labels or any(self.end_labels))

    @property
    def ports(self) -> str:
        """Both ports in words, or nothing if neither is known.

        >>> LinkInfo(link="a->b", ends=("a", "b"), interfaces=("et-0/0/1", "Hu0/7")).ports
        'et-0/0/1 on a, and Hu0/7 on b'
        """
        if not any(self.ports_at(0) + self.ports_at(1)):
            return ""
        return ", and ".join(map(self._end, (0, 1)))

    @property
    def said(self) -> str:
        """All labels in words.

        >>> sites = {"site": "Oslo"}, {}
        >>> LinkInfo(link="a--b", ends=["a", "b"], labels={"id": "C-17"}, end_labels=sites).said
        'id: C-17, site of a: Oslo'
        """
        return self.said_without(None)

    def said_without(self, left_out: str | None) -> str:
        parts = [f"{key}: {text}" for key, text in self.labels.items() if key != left_out]
        for node, labels in zip(self.ends, self.end_labels, strict=True):
            parts += (f"{key} of {node}: {text}" for key, text in labels.items())
        return ", ".join(parts)

    def ports_at(self, end: int) -> list[str]:
        """The link's own port at one end, and then those of a bundle's members."""
        return [name for pair in (self.interfaces, *self.members) if (name := pair[end])]

    def words(self) -> list[str]:
        """The texts that a search matches. A port is also found as "NODE PORT" and "NODE:PORT"."""
        found = [self.link, *self.labels.values()]
        for end, node in enumerate(self.ends):
            found += self.end_labels[end].values()
            for port in self.ports_at(end):
                found += port, f"{node} {port}", f"{node}:{port}"
        return found

    def _end(self, end: int) -> str:
        members = ", ".join(name for pair in self.members if (name := pair[end]))
        port = " ".join(filter(None, (self.interfaces[end], members and f"({members})")))
        return f"{port or 'an unknown port'} on {self.ends[end]}"

    def __hash__(self) -> int:
        return hash(self.link)
