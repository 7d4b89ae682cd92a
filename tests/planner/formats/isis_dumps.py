"""Prints a made-up IS-IS database as each vendor does."""

import json
from dataclasses import dataclass, field
from ipaddress import ip_network


@dataclass
class Lsp:
    name: str
    system_id: str
    pseudonode: str = "00"
    fragment: int = 0
    address: str = ""
    neighbours: list = field(default_factory=list)  # of (LSP, metric, local and remote address)
    prefixes: list = field(default_factory=list)  # of (prefix, metric)
    is_overloaded: bool = False
    life: int = 1100

    def id(self, width=None):
        return f"{self.name[:width]}.{self.pseudonode}-{self.fragment:02x}"

    @property
    def is_first(self):
        return (self.pseudonode, self.fragment) == ("00", 0) and self.life

    def listed(self, by_id=False, width=None):
        for other, metric, local, remote in self.neighbours if self.life else ():
            name = other.system_id if by_id else other.name[:width]
            yield f"{name}.{other.pseudonode}", metric, local, remote


class Database:
    """Router number N has the loopback 10.255.0.N, and segment number N is in 10.0.N.0/24."""

    def __init__(self, names, ids=None, first_subnet=1):
        self.routers, self.others, self._segments = {}, [], first_subnet - 1
        for number, name in enumerate(names, 1):
            system_id = f"0000.0000.{ids[number - 1] if ids else number:04x}"
            lsp = self.routers[name] = Lsp(name, system_id, address=f"10.255.0.{number}")
            lsp.prefixes.append((f"{lsp.address}/32", 0))

    def link(self, first, second, there=10, back=None, is_numbered=True):
        one, other = self.routers[first], self.routers[second]
        base = self._subnet()
        for near, far, metric, end in ((one, other, there, 0), (other, one, back or there, 1)):
            addresses = (f"{base}.{end}", f"{base}.{1 - end}") if is_numbered else (None, None)
            near.neighbours.append((far, metric, *addresses))
            near.prefixes += [(f"{base}.0/31", metric)] * is_numbered
        return self

    def lan(self, *names, metric=10):
        """The first router speaks for it."""
        base, speaker = self._subnet(), self.routers[names[0]]
        self.others.append(lan := Lsp(speaker.name, speaker.system_id, f"{self._segments:02x}"))
        for number, name in enumerate(names, 1):
            lan.neighbours.append((self.routers[name], 0, None, None))
            self.routers[name].neighbours.append((lan, metric, f"{base}.{number}", None))
            self.routers[name].prefixes.append((f"{base}.0/24", metric))
        return self

    def split(self, name):
        """Move the router's last neighbour into a second fragment, and return that."""
        first = self.routers[name]
        second = Lsp(name, first.system_id, fragment=1, neighbours=[first.neighbours.pop()])
        self.others.append(second)
        return second

    def __iter__(self):
        lsps = [*self.routers.values(), *self.others]
        return iter(sorted(lsps, key=lambda lsp: (lsp.system_id, lsp.pseudonode, lsp.fragment)))

    def _subnet(self):
        self._segments += 1
        return f"10.0.{self._segments}"


def printer(lines):
    def print_(*arguments, **options):
        return "\n".join(lines(*arguments, **options)) + "\n"

    print_.__name__ = lines.__name__
    return print_


@printer
def hostnames(database):
    yield from ("vrf     : default", "Level  System ID      Dynamic Hostname")
    for index, lsp in enumerate(database.routers.values()):
        yield f"{'2      ' if index else '     * '}{lsp.system_id} {lsp.name:15}"


@printer
def frr(database, level=2, te=True):
    yield from ("Area core:", f"IS-IS Level-{level} link-state database:")
    yield "LSP ID                  PduLen  SeqNumber   Chksum  Holdtime  ATT/P/OL"
    for lsp in database:
        life = lsp.life or "(57)"
        yield f"{lsp.id(14):21}     149   0x00000003  0xc280    {life}    0/0/{lsp.is_overloaded:d}"
        if lsp.is_first:
            yield from ("  Area Address: 49.0001", f"  Hostname: {lsp.name}")
            yield f"  TE Router ID: {lsp.address}"
        for name, metric, local, remote in lsp.listed(by_id=True):
            yield f"  Extended Reachability: {name} (Metric: {metric})"
            yield from [f"    Local Interface IP Address(es): {local}"] * bool(te and local)
            yield from [f"    Remote Interface IP Address(es): {remote}"] * bool(te and remote)
        yield from [f"  IPv4 Interface Address: {lsp.address}"] * bool(lsp.is_first)
        for prefix, metric in lsp.prefixes:
            kind = "IPv6" if ":" in prefix else "Extended IP"
            yield f"  {kind} Reachability: {prefix} (Metric: {metric})"
        yield ""
    yield f"    {len(list(database))} LSPs"


def frr_json(database):
    lsps = [
        {
            "lsp": {"id": lsp.id(14), "own": " "},
            "seqNumber": "0x00000002",
            "holdtime": lsp.life,
            "attPOl": f"0/0/{lsp.is_overloaded:d}",
            "extReach": [
                {"mtId": "Extended", "id": name, "metric": metric}
                | ({"localIfaceIp": local} if local else {})
                for name, metric, local, _ in lsp.listed(by_id=True)
            ],
            "extIpReach": [
                {"ipReach": prefix, "ipReachMetric": metric, "down": False}
                for prefix, metric in lsp.prefixes
            ],
        }
        | (
            {"areaAddr": "49.0001", "hostname": lsp.name, "ipv4": lsp.address}
            if lsp.is_first
            else {}
        )
        for lsp in database
    ]
    level = {"id": 2, "lsps": lsps, "count": len(lsps)}
    return json.dumps({"areas": [{"area": {"name": "core"}, "levels": [level]}]}, indent=2)


@printer
def ios(database, level=2, style="wide", width=None):
    yield from ("r1#show isis database verbose", "", "Tag core:")
    yield f"IS-IS Level-{level} Link State Database:"
    yield "LSPID                 LSP Seq Num  LSP Checksum  LSP Holdtime/Rcvd      ATT/P/OL"
    for lsp in database:
        life = f"{lsp.life}/1199" if lsp.life else "0 (1187)/1199"
        yield f"{lsp.id(14):21} 0x00000006   0x3071      {life}      0/0/{lsp.is_overloaded:d}"
        if lsp.is_first:
            yield from ("  Area Address: 49.0001", f"  Hostname: {lsp.name}")
        for name, metric, local, remote in lsp.listed(width=width):
            if style != "wide":
                yield f"  Metric: {min(metric, 63):<10} IS {name}"
            if style != "narrow":
                yield f"  Metric: {metric:<10} IS-Extended {name}"
                yield from [f"    Interface IP Address: {local}"] * bool(local)
                yield from [f"    Neighbor IP Address: {remote}"] * bool(remote)
        yield from [f"  IP Address:   {lsp.address}"] * bool(lsp.is_first)
        for prefix, metric in lsp.prefixes:
            narrow = ip_network(prefix).with_netmask.replace("/", " ")
            yield f"  Metric: {metric:<10} IP {prefix if style == 'wide' else narrow}"


@printer
def ios_xr(database):
    yield from ("Wed Jan 30 22:07:52.759 UTC", "", "IS-IS core (Level-2) Link State Database")
    yield "LSPID                 LSP Seq Num  LSP Checksum  LSP Holdtime/Rcvd  ATT/P/OL"
    for lsp in database:
        yield f"{lsp.id():20}* 0x0000000d   0x0476    {lsp.life}  /*    0/0/{lsp.is_overloaded:d}"
        if lsp.is_first:
            yield from (f"  IP Address:     {lsp.address}", f"  Hostname:       {lsp.name}")
        for name, metric, local, _ in lsp.listed():
            yield f"  Metric: {metric:<10} IS-Extended {name}"
            yield from [f"    Interface IP Address: {local}"] * bool(local)
            yield f"  Metric: {metric + 7:<10} MT (IPv6 Unicast) IS-Extended {name}"
        yield from (f"  Metric: {cost:<10} IP-Extended {prefix}" for prefix, cost in lsp.prefixes)
    yield f" Total Level-2 LSP count: {len(list(database))}     Local Level-2 LSP count: 1"


@printer
def nx_os(database, vrf="default"):
    yield from (f"IS-IS Process: core LSP database VRF: {vrf}", "IS-IS Level-2 Link State Database")
    yield "  LSPID                 Seq Number   Checksum  Lifetime   A/P/O/T"
    for lsp in database:
        yield f"  {lsp.id():21} 0x000007CD   0xAD22    {lsp.life}    0/0/{lsp.is_overloaded:d}/3"
        if lsp.is_first:
            yield f"    Hostname      :  {lsp.name:18} Length : {len(lsp.name)}"
            yield f"    IP Address    :  {lsp.address}"
            yield "    TopoId: 2"
            for index, (name, *_) in enumerate(lsp.listed()):
                yield f"    {'' if index else 'MtExtend IS   :':15}  {name:18} Metric : 99"
        for name, metric, local, _ in lsp.listed():
            yield f"    Extended IS   :  {name:18} Metric : {metric}"
            yield from [f"      Interface IP Address :  {local}"] * bool(local)
        for prefix, metric in lsp.prefixes:
            yield f"    Extended IP   : {prefix:>18}  Metric : {metric:<11} (U)"
        yield "    Digest Offset :  0"


@printer
def junos(database, is_extensive=True):
    yield from ("IS-IS level 1 link-state database:", "", "IS-IS level 2 link-state database:", "")
    for lsp in database:
        yield f"{lsp.id()} Sequence: 0x34, Checksum: 0xb8c7, Lifetime: {lsp.life} secs"
        for name, metric, *_ in lsp.listed():
            yield f"   IS neighbor: {name:29} Metric: {metric:8}"
            yield f"     Two-way fragment: {name}-00, Two-way first fragment: {name}-00"
        for prefix, metric in lsp.prefixes:
            yield f"   IP prefix: {prefix:31} Metric: {metric:8} Internal Up"
        if not is_extensive:
            continue
        yield from ("", f"  Header: LSP ID: {lsp.id()}, Length: 156 bytes")
        yield f"    Allocated length: 284 bytes, Router ID: {lsp.address or '0.0.0.0'}"
        yield f"  Packet: LSP ID: {lsp.id()}, Length: 156 bytes, Lifetime : 1194 secs"
        flags = "0x7 <L1 L2 Overload>" if lsp.is_overloaded else "0x3 <L1 L2>"
        yield from (f"    Checksum: 0xb8c7, Sequence: 0x34, Attributes: {flags}", "  TLVs:")
        if lsp.is_first:
            yield from (f"    IP router id: {lsp.address}", f"    IP address: {lsp.address}")
            yield f"    Hostname: {lsp.name}"
        for name, metric, *_ in lsp.listed():
            yield f"    IS neighbor: {name}, Internal, Metric: default {min(metric, 63)}"
        for name, metric, local, remote in lsp.listed():
            yield f"    IS extended neighbor: {name}, Metric: default {metric} SubTLV len: 26"
            yield from [f"      IP address: {local}"] * bool(local)
            yield from [f"      Neighbor's IP address: {remote}"] * bool(remote)
        for prefix, metric in lsp.prefixes:
            yield f"    IP extended prefix: {prefix} metric {metric} up"
        yield "  No queued transmissions"


@printer
def arista(database):
    yield from ("Legend:", "H - hostname conflict", "", "IS-IS Instance: core VRF: default")
    yield "  IS-IS Level 2 Link State Database"
    yield "    LSPID                   Seq Num  Cksum  Life Length IS  Received LSPID        Flags"
    for lsp in database:
        received = f"{lsp.system_id}.{lsp.pseudonode}-{lsp.fragment:02x}"
        flags = "DBOverload" * lsp.is_overloaded
        yield f"    {lsp.id():24} 443  65155  {lsp.life}    146 L2  {received}  <{flags}>"
        yield "      Remaining lifetime received: 1199 s Modified to: 1200 s"
        if lsp.is_first:
            yield from (f"      Hostname: {lsp.name}", f"      Interface address: {lsp.address}")
        yield from (f"      Interface address: {own}" for _, _, own, _ in lsp.listed() if own)
        for name, metric, *_ in lsp.listed():
            yield f"      IS Neighbor          : {name:19} Metric: {metric}"
        for prefix, metric in lsp.prefixes:
            yield f"      Reachability         : {prefix} Metric: {metric} Type: 1 Up"


@printer
def nokia(database, level=2):
    yield from ("A:r1# show router isis database detail", "Rtr Base ISIS Instance 0 Database")
    yield f"Displaying Level {level} database"
    for lsp in database:
        yield from ("-" * 79, f"LSP ID    : {lsp.id():43} Level     : L{level}")
        yield f"Sequence  : 0x5                    Checksum  : 0xa194   Lifetime  : {lsp.life}"
        yield f"Attributes: L1L2 {'OV' * lsp.is_overloaded:17} Max Area  : 3"
        yield from (f"SYS ID    : {lsp.system_id}         SysID Len : 6", "", "TLVs :")
        if lsp.is_first:
            yield from (f"  IS-Hostname   : {lsp.name}", "  I/F Addresses :")
            yield f"    I/F Address   : {lsp.address}"
        for name, metric, local, remote in lsp.listed():
            yield from ("  TE IS Nbrs   :", f"    Nbr   : {name}")
            yield from (f"    Default Metric  : {metric}", "    TE Metric : 77")
            yield from [f"    IF Addr   : {local}"] * bool(local)
            yield from [f"    Nbr IP    : {remote}"] * bool(remote)
        yield "  TE IP Reach   :"
        for prefix, metric in lsp.prefixes:
            address, length = prefix.split("/")
            yield from (
                f"    Default Metric  : {metric}",
                f"    Control Info:   , prefLen {length}",
            )
            yield f"    Prefix   : {address}"
    yield f"Level ({level}) LSP Count : {len(list(database))}"


@printer
def huawei(database, level=2, gap=" "):
    yield from ("<r1>display isis lsdb verbose", "    Database information for ISIS(1)")
    yield f"      Level-{level} Link State Database"
    yield "LSPID                  Seq Num    Checksum   HoldTime       Length   ATT/P/OL"
    for lsp in database:
        own = f"{lsp.system_id}.{lsp.pseudonode}-{lsp.fragment:02x}"
        yield f"{own}*  0x00000005 0x1a21     {lsp.life}    120      0/0/{lsp.is_overloaded:d}"
        yield f" SOURCE       {lsp.name}.{lsp.pseudonode}"
        if lsp.is_first:
            yield from (f" HOST NAME    {lsp.name}", f" INTF ADDR    {lsp.address}")
        yield from (f" INTF ADDR    {own}" for _, _, own, _ in lsp.listed() if own)
        for name, metric, *_ in lsp.listed():
            yield f"+NBR  ID{gap}{name}  {'COST' if gap == ' ' else 'Cost'}: {metric}"
        for prefix, metric in lsp.prefixes:
            with_mask = ip_network(prefix).with_netmask.replace("/", "   ")
            yield f"+IP-Extended{gap}{with_mask}  {'COST' if gap == ' ' else 'Cost'}: {metric}"
    yield f"Total LSP(s): {len(list(database))}"


def h3c(database):
    return huawei(database, gap="\n     ")


VENDORS = frr, frr_json, ios, ios_xr, nx_os, junos, arista, nokia, huawei, h3c
