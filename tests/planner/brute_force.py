from itertools import chain, combinations


def subsets(items, most=None):
    items = list(items)
    sizes = range(1 + (len(items) if most is None else most))
    return chain.from_iterable(combinations(items, size) for size in sizes)


def fewest(candidates, is_enough):
    """The size of the smallest subset that is enough."""
    return len(next(filter(is_enough, subsets(candidates))))


def cheapest(costs, is_enough):
    """The cost of the cheapest subset that is enough, or None."""
    priced = sorted((sum(costs[item] for item in subset), subset) for subset in subsets(costs))
    return next((cost for cost, subset in priced if is_enough(subset)), None)
