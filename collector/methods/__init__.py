"""What differs between methods, one module each, behind `Observer`."""

from collections.abc import Callable

from whichlink.collector.methods.base import Observer
from whichlink.collector.methods.flows import FlowsObserver
from whichlink.collector.methods.passive import PassiveObserver
from whichlink.collector.methods.ttl import TtlObserver
from whichlink.collector.settings import Settings
from whichlink.model.errors import InputError
from whichlink.model.plan import Method, Plan

_OBSERVERS: dict[Method, Callable[[Plan, Settings], Observer]] = {
    "passive": PassiveObserver,
    "ttl": TtlObserver,
    "flows": FlowsObserver,
}


def observer_for(plan: Plan) -> Callable[[Plan, Settings], Observer]:
    if plan.method not in _OBSERVERS:
        runnable = ", ".join(_OBSERVERS)
        raise InputError(f"{plan.method} plans can be made but not run; {runnable} plans can")
    return _OBSERVERS[plan.method]
