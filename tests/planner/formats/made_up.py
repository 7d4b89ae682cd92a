"""One small network in each format, and what each must be read as."""

import json

GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="l" for="node" attr.name="label"/>
  <key id="w" for="edge" attr.name="Weight"><default>4</default></key>
  <graph edgedefault="undirected">
    <node id="0"><data key="l">Zürich</data></node>
    <node id="1"><data key="g"><y:Shape><y:NodeLabel>NO</y:NodeLabel></y:Shape></data></node>
    <node id="007"/>
    <edge source="0" target="1"><data key="w">1.5</data></edge>
    <edge source="1" target="007"/>
  </graph>
</graphml>
"""

GML = """Creator "a # in quotes"
graph [
  # a comment
  node [ id 0 label "Z&#252;rich" graphics [ x 1 ] ]
  node [ id 1 label "NO" ]
  node [ id 007 ]
  edge [ source 0 target 1 weight 1.5 ]
  edge [ source 1 target 007 metric 4 ]
]
"""

NODE_LINK = """{"directed": false, "multigraph": false, "graph": {},
"nodes": [{"id": "Zürich"}, {"id": "NO"}, {"id": "007"}],
"edges": [{"source": "Zürich", "target": "NO", "weight": 1.5},
  {"source": "NO", "target": "007", "cost": 4}]}
"""

CSV = "source,target,weight\nZürich,NO,1.5\nNO,007,4\n"

INTRA = "Zürich NO 1.5\nNO Zürich 1.5\nNO 007 4\n007 NO 4\n"

SNDLIB_TEXT = """?SNDlib native format; type: network; version: 1.0
NODES (
  Zürich ( 8.5 47.4 )
  NO
  007
)
LINKS (
  L1 ( Zürich NO ) 0.00 0.00 1.5 0.00 ( 40.00 1.00 )
  L2 ( NO 007 ) 0.00 0.00 4.00 0.00 ( )
)
DEMANDS (
  D1 ( 007 Zürich ) 1 30.00 UNLIMITED
)
"""

SNDLIB_XML = """<network xmlns="http://sndlib.zib.de/network" version="1.0">
<networkStructure><nodes>
  <node id="Zürich"><coordinates><x>8.5</x><y>47.4</y></coordinates></node>
  <node id="NO"/><node id="007"/>
</nodes><links>
  <link id="L1"><source>Zürich</source><target>NO</target><routingCost>1.5</routingCost></link>
  <link id="L2"><source>NO</source><target>007</target><routingCost>4</routingCost></link>
</links></networkStructure>
<demands><demand id="D1">
  <source>007</source><target>Zürich</target><demandValue>30</demandValue>
</demand></demands></network>
"""

REPETITA = """NODES 3
label x y
Zürich 8.5 47.4
NO 0.0 0.0
007 0.0 0.0

EDGES 4
label src dest weight bw delay
e0 0 1 1.5 100 1
e1 1 0 1.5 100 1
e2 1 2 4 100 1
e3 2 1 4 100 1
"""
REPETITA_DEMANDS = "DEMANDS 1\nlabel src dest bw\nd0 2 0 30\n"

WEIGHTED = {
    "graphml": GRAPHML,
    "gml": GML,
    "node-link": NODE_LINK,
    "csv": CSV,
    "intra": INTRA,
    "sndlib text": SNDLIB_TEXT,
    "sndlib xml": SNDLIB_XML,
    "repetita": REPETITA,
}
"""All of these hold Zürich--NO with weight 1.5, and NO--007 with weight 4."""

NETBOX = """side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name
Zürich,dcim.interface,e1,NO,dcim.interface,e1
NO,dcim.powerport,p1,pdu,dcim.poweroutlet,o1
NO,dcim.interface,e2,007,dcim.interface,e1
"""

CONTAINERLAB = """name: lab
topology:
  nodes:
    Zürich: {kind: linux}
    NO:
    007: {kind: bridge}
    grafana:
  links:
    - endpoints: ["Zürich:e1", "NO:e1"]
      ipv4: [198.18.0.0/31, 198.18.0.1/31]
    - endpoints: ["NO:e9", "mgmt-net:no9"]
    - {type: host, endpoint: {node: NO, interface: e8}}
    - type: veth
      endpoints: [{node: NO, interface: e2}, {node: 007, interface: e1}]
"""

CCH = """1 @Oslo,+Norway + bb	(2) &1 -> <1> <2> {-9}  =oslo.example r0
2 @Rome  	(2) -> <1> <3>  =192.0.2.2! r0
-9 =192.0.2.9 r1
"""

TRACEROUTE = """traceroute to far.example (192.0.2.9), 30 hops max, 60 byte packets
 1  gw (192.0.2.1)  0.4 ms  0.3 ms *
 2  192.0.2.2 (192.0.2.2) [AS64500]  1.0 ms !H  1.1 ms  1.0 ms
 3  * * *
 4  192.0.2.4  2.0 ms
 5  192.0.2.5 [MPLS: Label 17 Exp 0] 3 msec 3 msec
 6  192.0.2.6  4 ms
    192.0.2.66  4 ms
 7  far.example (192.0.2.9)  5.0 ms

Tracing route to other.example [192.0.2.8]
  1    <1 ms    <1 ms    <1 ms  192.0.2.1
  2     1 ms     1 ms     1 ms  core.example [192.0.2.2]
  3     2 ms     *        2 ms  192.0.2.8
"""

MTR = """{"report": {"mtr": {"src": "probe1", "dst": "192.0.2.9"}, "hubs": [
{"count": 1, "host": "gw (192.0.2.1)", "Loss%": 0.0}, {"count": 2, "host": "192.0.2.2"},
{"count": 3, "host": "???"}, {"count": "4", "host": "192.0.2.9"}]}}
"""

# Routers .1 and .2 have two numbered links; .2, .3 and .4 share a LAN; .1 also lists a dead link.
OSPF_ROUTERS = {
    "192.0.2.1": [
        ("point", "192.0.2.2", "198.18.0.1", 10),
        ("point", "192.0.2.2", "198.18.0.5", 20),
        ("point", "192.0.2.3", "198.18.0.9", 1),
        ("stub", "198.18.0.0", "255.255.255.252", 10),
        ("stub", "192.0.2.1", "255.255.255.255", 0),
        ("stub", "198.51.100.0", "255.255.255.0", 1),
    ],
    "192.0.2.2": [
        ("point", "192.0.2.1", "198.18.0.6", 21),
        ("point", "192.0.2.1", "198.18.0.2", 10),
        ("transit", "198.18.1.2", "198.18.1.2", 2),
    ],
    "192.0.2.3": [("transit", "198.18.1.2", "198.18.1.3", 3)],
    "192.0.2.4": [
        ("transit", "198.18.1.2", "198.18.1.4", 4),
        ("stub", "203.0.113.0", "255.255.255.0", 1),
    ],
}


def cisco_ospf():
    words = {"point": "another Router (point-to-point)", "stub": "a Stub Network"}
    text = "R1#show ip ospf database router\n OSPF Router with ID (192.0.2.1) (Process ID 1)\n"
    text += "\tRouter Link States (Area 0)\n"
    for router, entries in OSPF_ROUTERS.items():
        text += f"  LS age: 7\n  LS Type: Router Links\n  Link State ID: {router}\n"
        for kind, link_id, data, cost in entries:
            text += (
                f" --More-- \b\b\b    Link connected to: {words.get(kind, 'a Transit Network')}\n"
            )
            text += f"     (Link ID) Its id: {link_id}\n     (Link Data) Its data: {data}\n"
            text += f"      Number of MTID metrics: 0\n       TOS 0 Metrics: {cost}\n"
    return text + "  LS age: MAXAGE(3601)\n  LS Type: Router Links\n  Link State ID: 192.0.2.5\n"


def junos_ospf():
    words = {"point": "PointToPoint (1)", "transit": "Transit (2)", "stub": "Stub (3)"}
    text = "    OSPF database, Area 0.0.0.0\n"
    for router, entries in OSPF_ROUTERS.items():
        text += f"Router  *{router}   {router}   0x80000001   7  0x22 0x35b  108\n"
        text += f"  bits 0x0, link count {len(entries)}\n"
        for kind, link_id, data, cost in entries:
            text += f"  id {link_id}, data {data}, Type {words[kind]}\n---(more 4%)---\n"
            text += f"    Topology count: 0, Default metric: {cost}\n"
    return text


def frr_ospf():
    keys = {
        "point": ("another Router (point-to-point)", "neighborRouterId", "routerInterfaceAddress"),
        "transit": ("a Transit Network", "designatedRouterAddress", "routerInterfaceAddress"),
        "stub": ("Stub Network", "networkAddress", "networkMask"),
    }
    area = [
        {
            "lsaAge": 7,
            "advertisingRouter": router,
            "routerLinks": {
                f"link{n}": {"linkType": keys[kind][0], "tos0Metric": cost}
                | dict(zip(keys[kind][1:], values, strict=True))
                for n, (kind, *values, cost) in enumerate(entries)
            },
        }
        for router, entries in OSPF_ROUTERS.items()
    ]
    return json.dumps({"routerId": "192.0.2.1", "routerLinkStates": {"areas": {"0.0.0.0": area}}})


def huawei_ospf():
    words = {"point": "P-2-P", "transit": "TransNet", "stub": "StubNet"}
    text = (
        "<R1>display ospf lsdb router\n OSPF Process 1 with Router ID 192.0.2.1\n Area: 0.0.0.0\n"
    )
    for router, entries in OSPF_ROUTERS.items():
        text += f"  Type      : Router\n  Ls id     : {router}\n  Link count: {len(entries)}\n"
        for kind, link_id, data, cost in entries:
            text += f"   * Link ID: {link_id}\n     Data   : {data}\n"
            text += f"     Link Type: {words[kind]}\n     Metric : {cost}\n"
    return text


OSPF = {"cisco": cisco_ospf(), "junos": junos_ospf(), "frr": frr_ospf(), "huawei": huawei_ospf()}
OSPF["arista"] = OSPF["cisco"].replace("Its data:", "").replace("Process ID", "Instance ID")
OSPF["frr vrf"] = f'{{"default": {OSPF["frr"]}, "red": {{"vrfId": 2}}}}'

EVERY = WEIGHTED | OSPF
EVERY |= {"netbox": NETBOX, "containerlab": CONTAINERLAB, "cch": CCH}
EVERY |= {"traceroute": TRACEROUTE, "mtr": MTR}
