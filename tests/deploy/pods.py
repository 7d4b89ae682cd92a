"""Reads the Kubernetes manifests as a kubelet would."""

import re
from dataclasses import dataclass

import yaml

from tests.networks import ROOT

MANIFESTS = sorted(ROOT.glob("deploy/kubernetes/*.yaml"))


@dataclass
class Pod:
    name: str
    spec: dict

    @property
    def container(self):
        (container,) = self.spec["containers"]
        return container

    def command(self, token, node="node-1", address="10.0.0.1", index=0):
        """Return the arguments and the variables, for one of a workload's pods."""
        fields = {
            "metadata.name": f"{self.name}-{index}",
            "metadata.namespace": "monitoring",
            "metadata.labels['apps.kubernetes.io/pod-index']": str(index),
            "spec.nodeName": node,
            "status.hostIP": address,
        }
        environment = {}

        def expanded(text):
            return re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], text)

        for variable in self.container.get("env", ()):
            match variable:
                case {"valueFrom": {"fieldRef": {"fieldPath": path}}}:
                    environment[variable["name"]] = fields[path]
                case {"valueFrom": {"secretKeyRef": {"key": "token"}}}:
                    environment[variable["name"]] = token
                case _:
                    environment[variable["name"]] = expanded(variable["value"])
        return [expanded(argument) for argument in self.container["args"]], environment


def pods_in(manifest):
    return [
        Pod(resource["metadata"]["name"], resource["spec"]["template"]["spec"])
        for resource in yaml.safe_load_all(manifest.read_text())
        if "template" in resource.get("spec", ())
    ]
