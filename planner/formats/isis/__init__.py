"""IS-IS link-state databases of FRR, Cisco (IOS, IOS XR, NX-OS), Junos, Arista, Nokia and Huawei.

`text`, `nokia`, `huawei` and `frr_json` read LSPs. `database` keeps the live ones, `names`
finds their neighbours, `segments` pairs those into links, and `network` adds it all to the draft.
"""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.isis import huawei, nokia
from whichlink.planner.formats.isis.frr_json import read_json
from whichlink.planner.formats.isis.listings import TextReader
from whichlink.planner.formats.isis.lsp import Dumps
from whichlink.planner.formats.isis.network import add_databases
from whichlink.planner.formats.isis.text import CommonReader
from whichlink.planner.formats.source import Source

_TEXT = (
    r"(?i)^[^#\n]{0,80}(IS-IS\s(\S+\s)?\(?level[- ][12]\)?\slink[- ]state\sdatabase"
    r"|LSP\s?ID\s+(PduLen|LSP\sSeq|Seq)|System\sID\s+(Dynamic\s|Level\s+)?Hostname)"
)
_JSON = r'"areas":\s*\[\s*\{\s*"area":|"ted":\s*\{\s*"name":\s*"ISIS"|"levels":\s*\[[^]]*?"lsps?":'


def recognizes(source: Source) -> bool:
    return any(map(source.has, (_TEXT, _JSON, nokia.MARK, huawei.MARK)))


def read(source: Source, draft: Draft) -> None:
    """All the IS-IS files are read with the first, since one may name the routers of another."""
    sources = [each for each in source.given_with if each is source or recognizes(each)]
    if source is not sources[0]:
        return
    dumps = Dumps()
    for each in sources:
        # JSON may have a prompt or the table of hostnames around it.
        if each.has(_JSON) and (found := re.search(r"(?ms)^\s?\{.*\}", each.text)):
            before, after = each.text[: found.start()], each.text[found.end() :]
            read_json(Source(each.name, "\n" * before.count("\n") + found[0]), dumps)
            each = Source(each.name, before + "\n" * found[0].count("\n") + after)
        _reader_of(each)(dumps, draft).read(each)
    if all(lsp.is_summary for lsp in dumps.lsps()):
        raise source.at().error(
            "lists no router's links; use 'show isis database detail', 'extensive' on Junos, "
            "'show router isis database detail' on Nokia, or 'display isis lsdb verbose' on Huawei"
        )
    add_databases(draft, dumps)


def _reader_of(source: Source) -> type[TextReader]:
    if source.has(nokia.MARK):
        return nokia.NokiaReader
    return huawei.HuaweiReader if source.has(huawei.MARK) else CommonReader
