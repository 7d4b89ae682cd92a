"""What differs between methods, one module each, behind `Observer`."""

from whichlink.collector.methods.base import Observer
from whichlink.collector.methods.flows import FlowsObserver
from whichlink.collector.methods.passive import PassiveObserver
from whichlink.collector.methods.source_routed import SourceRoutedObserver
from whichlink.collector.methods.stamp import StampObserver
from whichlink.collector.methods.ttl import TtlObserver
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Plan


def make_observer(plan: Plan, settings: Settings, profile: Profile) -> Observer:
    if plan.method == "passive":
        return PassiveObserver(plan, settings)
    if plan.method == "flows":
        return FlowsObserver(plan)
    if plan.method == "ttl":
        return TtlObserver(plan, settings, profile)
    if plan.method == "end-to-end":
        return StampObserver(plan, settings, profile)
    return SourceRoutedObserver(plan, settings, profile)
