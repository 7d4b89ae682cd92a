"""Three published localizers, for comparison. Each returns the numbers of the links it blames.

`paths` has a row of 0s and 1s for each measurement.
"""

from itertools import product

import numpy as np
from scipy import sparse


def flock(paths, sent, lost, p_good, p_bad, prior_cost):
    evidence = lost * np.log(p_bad / p_good) + (sent - lost) * np.log((1 - p_bad) / (1 - p_good))
    return _greedy(paths, evidence, lambda best, sums: best > prior_cost)


def double_o_seven(paths, sent, lost, lossy_above, least_share):
    votes = (lost > lossy_above * sent) / np.diff(paths.indptr)
    all_votes = (paths.T @ votes).sum()
    return _greedy(paths, votes, lambda best, sums: best > least_share * all_votes)


def _greedy(paths, weights, is_enough):
    blamed, weights = set(), weights.copy()
    while True:
        sums = paths.T @ weights
        if not is_enough(sums[link := int(sums.argmax())], sums):
            return blamed
        blamed.add(link)
        weights[paths @ (np.arange(len(sums)) == link) > 0] = 0


def netbouncer_rates(paths, sent, lost, regularizations):
    """Each link's success rate, by coordinate descent from the mean of its paths'.

    The result has a column for each of the regularizations.
    """
    by_link, successes = sparse.csc_array(paths), 1 - lost / sent
    rows_of = np.split(by_link.indices, by_link.indptr[1:-1])
    means = [successes[rows].mean() if len(rows) else 1.0 for rows in rows_of]
    rates = np.outer(means, np.ones(len(regularizations)))
    products = np.exp(paths @ np.log(rates))
    for _ in range(50):
        before = rates.copy()
        for link, rows in enumerate(rows_of):
            others = products[rows] / rates[link]
            # The objective is curve * x**2 - slope * x, and may be concave.
            curve = (others * others).sum(axis=0) - regularizations
            slope = 2 * successes[rows] @ others - regularizations
            best = np.where(curve > 0, slope / (2 * curve), curve <= slope)
            rates[link] = np.minimum(1.0, np.maximum(1e-6, best))
            products[rows] = others * rates[link]
        if abs(rates - before).max() < 1e-5:
            break
    return rates


def all_settings(paths, sent, lost):
    """What each baseline blames, for each point of its grid."""
    for point in product(
        (1e-4, 3e-4, 1e-3, 2e-3), (0.003, 0.005, 0.01, 0.02, 0.05), (3, 6, 12, 25)
    ):
        yield ("Flock", point), flock(paths, sent, lost, *point)
    for point in product((0, 0.001, 0.0015, 0.002, 0.003, 0.005), (0.001, 0.005, 0.01, 0.03, 0.1)):
        yield ("007", point), double_o_seven(paths, sent, lost, *point)
    grid = np.array([0.0001, 0.001, 0.003, 0.01, 0.1])
    for regularization, rates in zip(
        grid, netbouncer_rates(paths, sent, lost, grid).T, strict=True
    ):
        for threshold in (0.0005, 0.001, 0.0015, 0.002, 0.003, 0.005):
            blamed = set(np.flatnonzero(1 - rates > threshold).tolist())
            yield ("NetBouncer", (regularization, threshold)), blamed
