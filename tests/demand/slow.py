"""The model's formulas as they are printed, one consumer at a time, to check the tuned core against."""

import numpy as np
from scipy.special import logsumexp, softmax


def variant_shares(utility, weights, delta, model, nest, lam, mu):
    """`utility` is (consumers, variants); `model` labels the variants, and `nest` the models."""
    shares = np.zeros(len(model))
    for u, weight in zip(utility, weights, strict=True):
        value = delta + [lam * logsumexp(u[model == j] / lam) for j in range(len(delta))]
        nests = np.unique(nest)
        of_nest = softmax([0, *(mu * logsumexp(value[nest == h] / mu) for h in nests)])[1:]
        for h, chance in zip(nests, of_nest, strict=True):
            for j, given_nest in zip(np.flatnonzero(nest == h), softmax(value[nest == h] / mu), strict=True):
                shares[model == j] += weight * chance * given_nest * softmax(u[model == j] / lam)
    return shares
