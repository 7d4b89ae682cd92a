"""One small fabric, as each tool and vendor prints its LLDP neighbours."""

import json

# Spine has two cables to leaf1 and one to leaf2, and two devices have a management port on "oob".
CABLES = [
    ("spine", "Ethernet1", "leaf1", "Ethernet49"),
    ("spine", "Ethernet2", "leaf1", "Ethernet50"),
    ("spine", "Ethernet3", "leaf2", "Ethernet49"),
]
MANAGEMENT = [
    ("spine", "Management1", "oob", "Ethernet1"),
    ("leaf1", "Management1", "oob", "Ethernet2"),
]
DEVICES = ("spine", "leaf1", "leaf2")
RULE = "-" * 60 + "\n"


def rows(device):
    """Its own port, the neighbour's name with a domain, its port, and a MAC address."""
    both = [one for a, p, b, q in CABLES + MANAGEMENT for one in ((a, p, b, q), (b, q, a, p))]
    return [
        (port, f"{far}.dc.example", far_port, f"02:00:00:00:00:{sum(far.encode()) % 100:02}")
        for near, port, far, far_port in both
        if near == device
    ]


def short(port):
    return port.replace("Ethernet", "Et").replace("Management", "Ma")


def each(template):
    return lambda own: "".join(
        template.format(port=port, short=short(port), name=name, far=far, mac=mac)
        for port, name, far, mac in own
    )


def table(header, template):
    return lambda own: header + "\n" + each(template + "\n")(own)


def as_json(make):
    return lambda own: json.dumps(make(own), indent=1) + "\n"


def lldpd_json(own):
    def one(name, far, mac):
        identity = {"id": {"type": "mac", "value": mac}}
        return {"via": "LLDP", "chassis": {name: identity}, "port": identity | {"descr": far}}

    ports = [{port: one(*rest)} for port, *rest in own]
    return {"lldp": {"interface": ports if ports[1:] else ports[0]}}


def lldpd_json0(own):
    ports = [
        {
            "name": port,
            "via": "LLDP",
            "chassis": [{"id": [{"type": "mac", "value": mac}], "name": [{"value": name}]}],
            "port": [{"id": [{"type": "ifname", "value": far}]}],
        }
        for port, name, far, mac in own
    ]
    return {"lldp": [{"interface": ports}]}


def junos_json(own):
    keys = ("local-port-id", "remote-system-name", "remote-port-id", "remote-chassis-id")
    listed = [{f"lldp-{k}": [{"data": v}] for k, v in zip(keys, row, strict=True)} for row in own]
    return {"lldp-neighbors-information": [{"lldp-neighbor-information": listed}]}


def nxos_json(own):
    listed = [{"l_port_id": short(p), "chassis_id": n, "port_id": far} for p, n, far, _ in own]
    return {"TABLE_nbor": {"ROW_nbor": listed if listed[1:] else listed[0]}}


def eos_json(own):
    def one(name, far, mac):
        port = {"interfaceId": f'"{far}"', "linkAggregationInterfaceId": 0}
        return {"systemName": name, "chassisId": mac, "neighborInterfaceInfo": port}

    return {"lldpNeighbors": {port: {"lldpNeighborInfo": [one(*rest)]} for port, *rest in own}}


def napalm(own):
    return {
        port: [{"parent_interface": port, "remote_system_name": name, "remote_port": far}]
        for port, name, far, _ in own
    }


PRINTERS = {
    "lldpd plain": lambda own: (
        f"{RULE}LLDP neighbors:\n{RULE}"
        + each(
            "Interface:    {port}, via: LLDP, RID: 1, Time: 0 day, 00:00:04\n  Chassis:\n"
            "    ChassisID:    mac {mac}\n    SysName:      {name}\n  Port:\n"
            "    PortID:       mac {mac}\n    PortDescr:    {far}\n" + RULE
        )(own)
    ),
    "lldpd keyvalue": each(
        "lldp.{port}.via=LLDP\nlldp.{port}.chassis.mac={mac}\nlldp.{port}.chassis.name={name}\n"
        "lldp.{port}.port.ifname={far}\n"
    ),
    "lldpd json": as_json(lldpd_json),
    "lldpd json0": as_json(lldpd_json0),
    "napalm": as_json(napalm),
    "napalm short": as_json(lambda own: {p: [{"hostname": n, "port": f}] for p, n, f, _ in own}),
    "junos json": as_json(junos_json),
    "nxos json": as_json(nxos_json),
    "eos json": as_json(eos_json),
    "ios table": table(
        "Device ID           Local Intf     Hold-time  Capability      Port ID",
        "{name:20}{short:15}120        B,R             {far}",
    ),
    "nxos table": table(
        "Device ID            Local Intf      Hold-time  Capability  Port ID",
        "{name}\n                     {short:16}120                     {far}",
    ),
    "eos table": table(
        "Port     Neighbor Device ID     Neighbor Port ID    TTL\n---- ---- ---- ---",
        "{short:9}{name:23}{far:20}120",
    ),
    "junos table": table(
        "Local Interface    Parent Interface    Chassis Id          Port info          System Name",
        "{port:19}-                   {mac:20}{far:19}{name}",
    ),
    "huawei table": table(
        "Local Intf   Neighbor Dev         Neighbor Intf     Exptime", "{port} {name} {far}  107"
    ),
    "ios detail": each(
        RULE + "Local Intf: {short}\nChassis id: {mac}\nPort id: {far}\n"
        "Port Description - not advertised\nSystem Name: {name}\n\n"
    ),
    "nxos detail": each(
        "Chassis id: {mac}\nPort id: {far}\nLocal Port id: {short}\nPort Description: null\n"
        "System Name: {name}\n\n"
    ),
    "nxos detail under a header": lambda own: (
        "Device ID            Local Intf      Hold-time  Capability  Port ID\n\n"
        + PRINTERS["nxos detail"](own)
    ),
    "comware table": table(
        "System Name          Local Interface Chassis ID      Port ID",
        "{name:21}{port:16}{mac} {far}",
    ),
    "comware 7 table": table(
        "Local Interface Chassis ID         Port ID               System Name",
        "{port:16}{mac:19}{far:22}{name}",
    ),
    "eos detail": each(
        "Interface {port} detected 1 LLDP neighbors:\n\n  - Chassis ID type: MAC address (4)\n"
        '    Chassis ID     : {mac}\n    Port ID     : "{far}"\n  - System Name: "{name}"\n'
        "    Link Aggregation Status: Capable, Disabled (0x01)\n    Port ID      : 0\n\n"
    ),
    "junos detail": each(
        "LLDP Neighbor Information:\nLocal Interface    : {port}\nParent Interface   : -\n"
        "Local Port ID      : 516\nChassis type       : Mac address\n"
        "Chassis ID         : {mac}\nPort ID            : 777\nPort description   : {far}\n"
        "System name        : {name}\n\n"
    ),
    "huawei detail": each(
        "{port} has 1 neighbor(s):\n\nNeighbor index :1\nChassis ID     :{mac}\n"
        "Port ID subtype :Interface Name\nPort ID        :{far}\nSystem name    :{name}\n"
    ),
}


def session(printer):
    """All devices in one terminal's log."""
    return "".join(
        f"{device}#show lldp neighbors\n{PRINTERS[printer](rows(device))}{device}#exit\n"
        for device in DEVICES
    )


def ios_table(device, *cables):
    """Each cable is the device's own port, the neighbour and its port."""
    own = [(port, name[:20], far, "") for port, name, far in cables]
    return f"{device}#show lldp neighbors\n" + PRINTERS["ios table"](own)


def cables_of(network):
    """Each link as a set of its two ends, with their ports."""
    return sorted(
        sorted(zip(link.ends, link.interfaces or (None, None), strict=True))
        for link in network.links
    )
