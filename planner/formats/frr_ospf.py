"""FRR's ``show ip ospf database router json``."""

from whichlink.model.schema import Place
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.ospf import Advertisement, Entry, add_database
from whichlink.planner.formats.source import Source

_LINK_ID_KEYS = ("neighborRouterId", "designatedRouterAddress", "networkAddress")
_DATA_KEYS = ("routerInterfaceAddress", "networkMask")


def recognizes(source: Source) -> bool:
    return "routerId" in source.json_object or "ted" in source.json_object


def read(source: Source, draft: Draft) -> None:
    if "routerLinkStates" not in source.get(dict):
        raise source.at().error(
            "this FRR output is not the routers' link states; "
            "use vtysh -c 'show ip ospf database router json'"
        )
    advertisements = []
    for area in source.get(dict, "routerLinkStates", "areas"):
        for index in range(len(source.get(list, "routerLinkStates", "areas", area))):
            place = ("routerLinkStates", "areas", area, index)
            age = source.get(str, *place, "lsaAge", optional=True)
            links = source.get(dict, *place, "routerLinks", optional=True)
            advertisements.append(
                Advertisement(
                    source.at(place),
                    ("", area),
                    source.get(str, *place, "advertisingRouter"),
                    int(age[:9]) if age.isdecimal() else 0,
                    [_entry(source, (*place, "routerLinks", name)) for name in links],
                )
            )
    add_database(draft, advertisements)


def _entry(source: Source, place: Place) -> Entry:
    link = source.get(dict, *place)
    link_id, data = (
        source.get(str, *place, next((key for key in keys if key in link), keys[0]))
        for keys in (_LINK_ID_KEYS, _DATA_KEYS)
    )
    kind, cost = (source.get(str, *place, key) for key in ("linkType", "tos0Metric"))
    return Entry(source.at(place), kind, link_id, data, cost)
