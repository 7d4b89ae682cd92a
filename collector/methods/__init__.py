"""What differs between methods, one module each, behind `Observer`."""

from collections.abc import Callable

from whichlink.collector.methods.base import Observer
from whichlink.collector.methods.passive import PassiveObserver
from whichlink.collector.methods.ttl import TtlObserver
from whichlink.collector.settings import Settings
from whichlink.model.plan import Method, Plan

OBSERVERS: dict[Method, Callable[[Plan, Settings], Observer]] = {
    "passive": PassiveObserver,
    "ttl": TtlObserver,
}
