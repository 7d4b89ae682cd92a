"""Writes the measured traffic as a file that the planner takes beside the network."""

from collections.abc import Iterable
from pathlib import Path

from whichlink.model.files import replace_text
from whichlink.model.network_file import Demand, NetworkFile
from whichlink.model.verdict import FlowEstimate
from whichlink.planner.formats.native import to_yaml


def write_demands(path: Path, flows: Iterable[FlowEstimate]) -> None:
    demands = tuple(
        Demand.model_validate(
            {
                "from": flow.source,
                "to": flow.target,
                "rate": round(max(0, flow.packets) / flow.seconds, 3),
            }
        )
        for flow in flows
    )
    replace_text(path, to_yaml(NetworkFile(demands=demands)))
