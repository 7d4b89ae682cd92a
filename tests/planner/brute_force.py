from itertools import combinations


def fewest(candidates, is_enough):
    """The size of the smallest subset that is enough."""
    candidates = list(candidates)
    for size in range(len(candidates) + 1):
        if any(is_enough(subset) for subset in combinations(candidates, size)):
            return size
    raise AssertionError("not even all candidates are enough")


def pairs_told_apart(elements, tests):
    return {
        pair
        for pair in combinations(elements, 2)
        if any((pair[0] in test) != (pair[1] in test) for test in tests)
    }
