"""Peels headers off frames until the IP packet that matters is reached, many frames at a time.

Each frame has a cursor and the kind of header that stands there. A step handles all frames of one
kind. Kinds are EtherTypes where there is one. A frame that holds no IP packet ends with the kind
that no step reads, and with its cursor on that header.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import frames as link
from whichlink.agent.tap.digest import DIGESTED, UDP
from whichlink.agent.tap.frames import Frames, Offsets, gather
from whichlink.model.digests import CUT_SHORT

IP4, IP6, BRIDGED, ERSPAN_2, ERSPAN_3 = 0x0800, 0x86DD, 0x6558, 0x88BE, 0x22EB
ARP, TAGS, MPLS = 0x0806, (0x8100, 0x88A8, 0x9100), (0x8847, 0x8848)
LEAST_ETHERTYPE = 0x0600  # in Ethernet, a smaller number is the length of an 802.3 frame
(
    _IP, _PPP, _COOKED, _COOKED_2, _LOOPBACK, _EXTENSIONS, _PAYLOAD, _GRE, _VXLAN, _GENEVE,
    FOUND, _CUT_SHORT, _MALFORMED, _WRAPPER_FRAGMENT,
    _LLC, _SNAP, _SERIAL, _CISCO_HDLC, _NFLOG, UNTYPED,
) = range(0x10000, 0x10000 + 20)  # fmt: skip
# Protocols without an EtherType have a kind that is one of these plus their number: the link type,
# the PPP protocol, the LLC destination SAP, or SNAP's OUI and protocol. For the last two, the
# cursor stays on the LLC header.
OTHER_LINK, OTHER_PPP, OTHER_LLC, OTHER_SNAP = (family << 40 for family in range(1, 5))
NUMBER_MASK = (1 << 40) - 1
# Link types, as pcap numbers them.
CISCO_HDLC, BSD_HDLC, NFLOG = 104, 112, 239
NOT_IP, UNKNOWN_LINK_TYPE = "not IP", "unknown link type"
_REASONS = {
    _CUT_SHORT: CUT_SHORT,
    _MALFORMED: "malformed",
    _WRAPPER_FRAGMENT: "later fragment of a wrapper",
}
_FIRST_KINDS = {
    link.ETHERNET: BRIDGED,
    link.NULL: _LOOPBACK,
    link.LOOP: _LOOPBACK,
    link.PPP: _PPP,
    link.PPP_HDLC: _SERIAL,
    CISCO_HDLC: _CISCO_HDLC,
    BSD_HDLC: _CISCO_HDLC,
    NFLOG: _NFLOG,
    link.COOKED: _COOKED,
    link.COOKED_2: _COOKED_2,
} | dict.fromkeys((link.RAW, 12, 14, link.IPV4, link.IPV6), _IP)
_PPP_KINDS = {0x21: IP4, 0x57: IP6, 0x281: 0x8847, 0x283: 0x8847}
_TUNNELS = {"vxlan": _VXLAN, "geneve": _GENEVE}
GRE = 47
EXTENSIONS = _HOP_BY_HOP, _ROUTING, _FRAGMENT, _DESTINATION = 0, 43, 44, 60
_LINUX_LLC = 4  # what a cooked header has in place of an 802.3 length
_LLC_IP, _LLC_SNAP = 0x060603, 0xAAAA03  # both SAPs, and the control byte of a datagram
_ETHERTYPE_OUIS = (0, 0xF8)  # RFC 1042 and 802.1H
_NFLOG_PACKET_HEADER, _NFLOG_PAYLOAD = 1, 9
_NFLOG_FAMILIES = {2: IP4, 3: ARP, 10: IP6}
_MAX_HEADERS = 40
_MAX_WRAPPERS = 1024


class Layers:
    """After `peel`, the arrays describe the packet of each frame whose kind is `FOUND`."""

    def __init__(
        self, frames: Frames, rows: Offsets, udp_tunnels: Mapping[int, str], wrappers: set[int]
    ) -> None:
        """`wrappers` collects the address pairs seen to carry mirrored frames."""
        self._buffer, self._udp_tunnels, self._wrappers = frames.buffer, udp_tunnels, wrappers
        self.at = frames.starts[rows]
        self._end = self.at + frames.lengths[rows]
        self._wire_end = self.at + frames.wire_lengths[rows]
        types = np.broadcast_to(frames.link_types, len(frames.starts))[rows]
        self.kind = _translate(types, _FIRST_KINDS, OTHER_LINK + types.astype(np.int64))
        self.is_ipv6 = np.zeros(len(rows), np.bool_)
        self.ip_at, self.ip_end, self.protocol, self.fragment_offset, self.identification = (
            np.zeros((5, len(rows)), np.int64)
        )
        # Each step, and the bytes that must have been captured for it.
        self._steps: dict[int, tuple[Callable[[Offsets], None], int]] = {
            BRIDGED: (lambda rows: self._ethertype(rows, 12, 14), 14),
            _COOKED: (lambda rows: self._cooked(rows, 14, 16), 16),
            _COOKED_2: (lambda rows: self._cooked(rows, 0, 20), 20),
            _SERIAL: (self._serial, 1),
            _CISCO_HDLC: (lambda rows: self._skip(rows, 4, self._read(rows, 2, ">u2")), 4),
            _NFLOG: (self._nflog, 4),
            0x8926: (lambda rows: self._ethertype(rows, 4, 6), 6),  # VN-Tag
            0x88E7: (lambda rows: self._skip(rows, 4, BRIDGED), 4),  # 802.1ah
            _SNAP: (self._snap, 8),
            _LOOPBACK: (lambda rows: self._skip(rows, 4, _IP), 4),
            0x8864: (lambda rows: self._skip(rows, 6, _PPP), 6),
            _PPP: (self._ppp, 4),
            _IP: (self._by_version, 1),
            IP4: (self._ipv4, 20),
            IP6: (self._ipv6, 40),
            _EXTENSIONS: (self._extension, 8),
            _PAYLOAD: (self._payload, 0),
            _GRE: (self._gre, 4),
            ERSPAN_2: (lambda rows: self._skip(rows, 8, BRIDGED), 8),
            ERSPAN_3: (self._erspan_3, 12),
            _VXLAN: (lambda rows: self._skip(rows, 16, BRIDGED), 16),
            _GENEVE: (self._geneve, 16),
        }
        self._steps |= dict.fromkeys(TAGS, (self._vlan, 4))
        self._steps |= dict.fromkeys((_LLC, 0x8870), (self._llc, 3))  # the latter in jumbo frames
        self._steps |= dict.fromkeys(MPLS, (self._mpls, 5))

    def peel(self) -> Counter[str]:
        """Returns how many frames hold no usable packet, by reason."""
        active = np.arange(len(self.at))
        for _ in range(_MAX_HEADERS):
            kinds = self.kind[active]
            present = [kind for kind in np.unique(kinds).tolist() if kind in self._steps]
            if not present:
                break
            groups = [active[kinds == kind] for kind in present]
            for kind, rows in zip(present, groups, strict=True):
                step, needed = self._steps[kind]
                is_whole = self.at[rows] + needed <= self._end[rows]
                self.kind[rows[~is_whole]] = _CUT_SHORT
                step(rows[is_whole])
            active = np.concatenate(groups)
        skipped: Counter[str] = Counter()
        for kind, count in zip(
            *np.unique(self.kind[self.kind != FOUND], return_counts=True), strict=True
        ):
            skipped[self.reason(int(kind))] += int(count)
        return skipped

    def reason(self, kind: int) -> str:
        """Return why a frame that ended with this kind is skipped."""
        if kind & ~NUMBER_MASK == OTHER_LINK:
            return UNKNOWN_LINK_TYPE
        return _REASONS.get(kind, "too many headers" if kind in self._steps else NOT_IP)

    def rest(self, row: int) -> bytes:
        """Return what was captured of one frame from its cursor on."""
        return self._buffer[self.at[row] : self._end[row]].tobytes()

    def _read(self, rows: Offsets, offset: int | Offsets, dtype: str = "u1") -> Offsets:
        return gather(self._buffer, self.at[rows] + offset, dtype).astype(np.int64)

    def _skip(self, rows: Offsets, length: int | NDArray[Any], kind: int | NDArray[Any]) -> None:
        self.at[rows] += length
        self.kind[rows] = kind

    def _ethertype(self, rows: Offsets, offset: int, length: int) -> None:
        types = self._read(rows, offset, ">u2")
        self._skip(rows, length, np.where(types < LEAST_ETHERTYPE, _LLC, types))

    def _cooked(self, rows: Offsets, offset: int, length: int) -> None:
        """Small numbers are not lengths here, but Linux's own protocols."""
        types = self._read(rows, offset, ">u2")
        self._skip(rows, length, np.where(types == _LINUX_LLC, _LLC, types))

    def _llc(self, rows: Offsets) -> None:
        headers = self._read(rows, 0, ">u4") >> 8
        kinds = _translate(headers, {_LLC_IP: _IP, _LLC_SNAP: _SNAP}, OTHER_LLC + (headers >> 16))
        self._skip(rows, 3 * (kinds == _IP), kinds)

    def _snap(self, rows: Offsets) -> None:
        """Under most OUIs, the protocol is a vendor's own number and no EtherType."""
        numbers = self._read(rows, 0, ">i8") & NUMBER_MASK
        is_ethertype = np.isin(numbers >> 16, _ETHERTYPE_OUIS)
        kinds = np.where(is_ethertype, numbers & 0xFFFF, OTHER_SNAP + numbers)
        self._skip(rows, 8 * is_ethertype, kinds)

    def _serial(self, rows: Offsets) -> None:
        """PPP and Cisco HDLC share a link type, and differ in the address byte."""
        self.kind[rows] = np.where(self._read(rows, 0) & 0x7F == 0x0F, _CISCO_HDLC, _PPP)

    def _nflog(self, rows: Offsets) -> None:
        """Walk the attributes to the one that holds the packet.

        Their headers have the byte order of the host that logged them. A type lies between 1 and
        63, apart from two flags at the top, so the byte that holds it shows the order.
        """
        carried = _translate(self._read(rows, 0), _NFLOG_FAMILIES, _IP)
        self.at[rows] += 4
        for _ in range(_MAX_HEADERS):
            is_whole = self.at[rows] + 4 <= self._end[rows]
            ended = rows[~is_whole]
            was_cut = self._end[ended] < self._wire_end[ended]
            self.kind[ended] = np.where(was_cut, _CUT_SHORT, UNTYPED)
            rows, carried = rows[is_whole], carried[is_whole]
            if not len(rows):
                return
            little, big = self._read(rows, 0, "<u4"), self._read(rows, 0, ">u4")
            is_little = little >> 16 & 63 != 0
            lengths = np.where(is_little, little & 0xFFFF, big >> 16)
            types = np.where(is_little, little >> 16, big) & 0x3FFF
            # A bridge's family does not say what it carries, but the packet header does.
            ethertypes = self._read(rows, 4, ">u2")
            tells = (types == _NFLOG_PACKET_HEADER) & (lengths >= 6) & (carried == _IP)
            carried = np.where(tells & (ethertypes >= LEAST_ETHERTYPE), ethertypes, carried)

            is_sound = lengths >= 4
            self.kind[rows[~is_sound]] = _MALFORMED
            is_payload = is_sound & (types == _NFLOG_PAYLOAD)
            found = rows[is_payload]
            # Padding and later attributes are no part of the packet, and were never on the wire.
            self._wire_end[found] = self.at[found] + lengths[is_payload]
            self._end[found] = np.minimum(self._end[found], self._wire_end[found])
            self._skip(found, 4, carried[is_payload])

            goes_on = is_sound & ~is_payload
            rows, carried = rows[goes_on], carried[goes_on]
            self.at[rows] += lengths[goes_on] + 3 & ~3
        self.kind[rows] = _MALFORMED

    def _vlan(self, rows: Offsets) -> None:
        self._ethertype(rows, 2, 4)

    def _ppp(self, rows: Offsets) -> None:
        self.at[rows] += 2 * (self._read(rows, 0, ">u2") == 0xFF03)
        is_compressed = self._read(rows, 0) & 1
        protocols = self._read(rows, 0, ">u2") >> 8 * is_compressed
        self._skip(
            rows, 2 - is_compressed, _translate(protocols, _PPP_KINDS, OTHER_PPP + protocols)
        )

    def _mpls(self, rows: Offsets) -> None:
        """Nothing says what a stack carries. A first nibble of 0 is a pseudowire's control word."""
        is_bottom = self._read(rows, 2) & 1 == 1
        is_pseudowire = is_bottom & (self._read(rows, 4) >> 4 == 0)
        kinds = np.where(is_pseudowire, BRIDGED, np.where(is_bottom, _IP, 0x8847))
        self._skip(rows, 4 + 4 * is_pseudowire, kinds)

    def _by_version(self, rows: Offsets) -> None:
        self.kind[rows] = _translate(self._read(rows, 0) >> 4, {4: IP4, 6: IP6}, UNTYPED)

    def _begin_packet(self, rows: Offsets, lengths: Offsets, is_ipv6: bool) -> None:
        """A length of 0 marks a giant frame of an offloading sender."""
        self.ip_at[rows], self.is_ipv6[rows] = self.at[rows], is_ipv6
        self.ip_end[rows] = np.where(lengths > 0, self.at[rows] + lengths, self._wire_end[rows])

    def _ipv4(self, rows: Offsets) -> None:
        first = self._read(rows, 0)
        self._begin_packet(rows, self._read(rows, 2, ">u2"), False)
        self.identification[rows] = self._read(rows, 4, "<u2")
        self.fragment_offset[rows] = self._read(rows, 6, "<u2") & 0xFF1F
        self.protocol[rows] = self._read(rows, 9)
        self._skip(
            rows,
            (first & 15) * 4,
            np.where((first >= 0x45) & (first <= 0x4F), _PAYLOAD, _MALFORMED),
        )

    def _ipv6(self, rows: Offsets) -> None:
        payload_lengths, is_right = self._read(rows, 4, ">u2"), self._read(rows, 0) >> 4 == 6
        protocols = self._read(rows, 6)
        is_giant = (payload_lengths == 0) & (protocols != 59)  # 59: nothing follows
        self._begin_packet(rows, np.where(is_giant, 0, payload_lengths + 40), True)
        self.identification[rows] = self.fragment_offset[rows] = 0
        self._next_header(rows, protocols, 40)
        self.kind[rows[~is_right]] = _MALFORMED

    def _extension(self, rows: Offsets) -> None:
        is_fragment = self.protocol[rows] == _FRAGMENT
        fragments = rows[is_fragment]
        self.fragment_offset[fragments] = self._read(fragments, 2, ">u2") >> 3
        numbers = self._read(fragments, 4, ">u4")
        self.identification[fragments] = (numbers ^ numbers >> 16) & 0xFFFF
        self._next_header(
            rows, self._read(rows, 0), np.where(is_fragment, 8, 8 + 8 * self._read(rows, 1))
        )

    def _next_header(self, rows: Offsets, protocols: Offsets, length: int | Offsets) -> None:
        self.protocol[rows] = protocols
        goes_on = np.isin(protocols, EXTENSIONS)
        self._skip(
            rows,
            length,
            np.where(goes_on & (self.fragment_offset[rows] == 0), _EXTENSIONS, _PAYLOAD),
        )

    def _payload(self, rows: Offsets) -> None:
        lengths, protocols = self.ip_end[rows] - self.at[rows], self.protocol[rows]
        kinds = np.where(
            self.at[rows] + np.minimum(lengths, DIGESTED) > self._end[rows], _CUT_SHORT, FOUND
        )
        kinds[lengths < 0] = _MALFORMED
        may_wrap = (kinds == FOUND) & (
            (protocols == GRE) | (protocols == UDP) & bool(self._udp_tunnels)
        )
        if may_wrap.any():
            kinds[may_wrap] = self._wrapper_kinds(rows[may_wrap], lengths[may_wrap])
        self.kind[rows] = kinds

    def _wrapper_kinds(self, rows: Offsets, lengths: Offsets) -> Offsets:
        """A wrapper's first fragment holds the inner headers. Its others would count as packets."""
        is_gre, port = self.protocol[rows] == GRE, self._read(rows, 2, ">u2")
        by_port = {port: _TUNNELS[name] for port, name in self._udp_tunnels.items()}
        by_type = dict.fromkeys((BRIDGED, ERSPAN_2, ERSPAN_3), _GRE)
        kinds = np.where(is_gre, _translate(port, by_type, FOUND), _translate(port, by_port, FOUND))
        is_later = self.fragment_offset[rows] > 0
        kinds[is_later | (lengths < 8)] = FOUND
        # For IPv6, the end of the source and the start of the destination.
        pairs = gather(self._buffer, self.ip_at[rows] + np.where(self.is_ipv6[rows], 20, 12), "<i8")
        pairs = pairs ^ self.protocol[rows]
        if len(self._wrappers) < _MAX_WRAPPERS:
            self._wrappers.update(np.unique(pairs[kinds != FOUND]).tolist())
        if is_later.any():
            kinds[is_later & np.isin(pairs, list(self._wrappers))] = _WRAPPER_FRAGMENT
        return kinds

    def _gre(self, rows: Offsets) -> None:
        flags, kinds = self._read(rows, 0), self._read(rows, 2, ">u2")
        has_checksum, has_key, has_sequence = (flags >> bit & 1 for bit in (7, 5, 4))
        # ERSPAN I has no header of its own, and shows by having no sequence number.
        kinds[(kinds == ERSPAN_2) & (has_sequence == 0)] = BRIDGED
        self._skip(rows, 4 * (1 + has_checksum + has_key + has_sequence), kinds)

    def _erspan_3(self, rows: Offsets) -> None:
        last = self._read(rows, 10, ">u2")
        self._skip(rows, 12 + 8 * (last & 1), np.where(last >> 10 & 31 == 2, _IP, BRIDGED))

    def _geneve(self, rows: Offsets) -> None:
        self._skip(rows, 16 + 4 * (self._read(rows, 8) & 63), self._read(rows, 10, ">u2"))


def _translate(values: Offsets, table: Mapping[int, int], default: int | Offsets) -> Offsets:
    translated = np.full(len(values), default, np.int64)
    for value, meaning in table.items():
        translated[values == value] = meaning
    return translated
