"""How one market's shares answer to prices.

With a_in the marginal utility of variant n's price, and w the choice within a model,

    ds_im/dp_n = s_im a_in · (1[m = n] / λ − (1/λ − 1/μ) w_in 1[same model]
                              − (1/μ − 1) s_in|h 1[same nest] − s_in).

Each part is a diagonal or a sum over consumers, so no variants × variants matrix is needed.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from demand.core.block import Array
from demand.core.choice import Choice, Valuation


def share_response(valuation: Valuation, choice: Choice, shock: Array, label: Array) -> Array:
    """(A, A): the change in each label's share (row) when a label's utilities (column) move by `shock`.

    `shock` is (N, G), and `label` (N,) numbers each variant's label from zero.
    """
    block, lam, mu = valuation.block, valuation.theta.variant_lambda, valuation.theta.nest_lambda
    groups, slots = choice.group_shares.shape[1:]
    labels = label.max() + 1
    cells = (np.repeat(label, groups), (np.arange(groups) * slots + block.variant_slots[:, None]).ravel())

    def by_label(values: Array) -> sparse.csr_array:
        """(A, G·J) sums of (N, G) over each label's variants in each model."""
        return sparse.csr_array((values.ravel(), cells), shape=(labels, groups * slots))

    def by_consumer(sums: sparse.csr_array, chances: Array) -> Array:
        """(A, I) Σ_j sums_agj chances_grj."""
        return np.hstack([sums[:, g * slots : (g + 1) * slots] @ chances[g].T for g in range(groups)])

    chosen, pushed = by_label(valuation.within), by_label(valuation.within * shock)
    shares, weights = choice.group_shares.ravel(), block.consumers.weights.ravel()
    probability = choice.probability[0]
    response = np.diag(pushed @ shares / lam)
    response -= (1 / lam - 1 / mu) * (chosen.multiply(shares) @ pushed.T).toarray()
    response -= (by_consumer(chosen, probability) * weights) @ by_consumer(pushed, probability).T
    if mu != 1:
        for nest in block.nests:
            inside = np.zeros(slots)
            inside[nest] = 1
            buying = by_consumer(chosen, probability * inside) * weights
            response -= (1 / mu - 1) * buying @ by_consumer(pushed, choice.conditional[0] * inside).T
    return response


def own_model_response(valuation: Valuation, choice: Choice, shock: Array) -> Array:
    """(models,) the diagonal of `share_response` with models as labels, without the matrix."""
    block, mu = valuation.block, valuation.theta.nest_lambda
    pushed = block.summing @ (valuation.within * shock)  # (J, G)
    probability = choice.probability[0]
    kept = probability * (1 / mu - (1 / mu - 1) * choice.conditional[0] - probability)
    return np.einsum("gr,grj,jg->j", block.consumers.weights[0], kept, pushed)[block.slots]
