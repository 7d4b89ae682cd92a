"""Test beds: a network in Linux namespaces, or in a simulator, with faults to inject."""
