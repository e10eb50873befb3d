"""A model as arrays, with ξ(θ) = δ(θ) − X β − effects, and the checks that its terms can be told apart."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demand.core.block import Array
from demand.errors import DataError, listing
from demand.estimation.effects import Effects
from demand.estimation.instruments import build_instruments, excluded_columns
from demand.estimation.solver import Solver
from demand.estimation.totals import Totals
from demand.formula import Term
from demand.layout import Layout


class Problem:
    """What the estimator needs. P counts all parameters, in the order of the utility's names."""

    def __init__(
        self,
        layout: Layout,
        paid: Array,
        shares: Array,
        absorb: Sequence[Term],
        instruments: Sequence[Term],
        totals: Totals | None,
        default_instruments: bool,
    ) -> None:
        self.layout, self.paid, self.shares, self.totals = layout, paid, shares, totals
        self.utility = utility = layout.utility
        self.effects = Effects(absorb, layout)
        self.mass = self._market_means(np.ones((len(layout.population.table), 1)), normalise=False)[:, 0]
        self._check_room()
        features = layout.features(paid)
        self.varying = layout.varying(features)  # (K,)
        self.mean_loadings = self._market_means(layout.loadings)  # (markets, K)
        self.linear = self._find_linear()  # (P,)
        self.term_means = self.average_terms(features)  # (models, P) each term for the average consumer
        self.regressors = self.effects(self.term_means)
        self.scale = self._check_terms(features)  # (P,) the spread in utility that a coefficient of one makes

        self._excluded, self._default_instruments = instruments, default_instruments
        included, excluded = self.exogenous(features)
        self.instruments = build_instruments(included, excluded, layout, self.effects, default_instruments)

    @cached_property
    def solver(self) -> Solver:
        sums = self.totals.sums if self.totals else None
        return self.solver_for(self.layout.features(self.paid), self.shares, sums)

    def solver_for(self, features: Array, shares: Array, sums: object = None) -> Solver:
        return Solver(self.layout, features, ~self.linear[self.layout.owner], self.varying, shares, sums)

    def average_terms(self, features: Array) -> Array:
        """(models, P) each term's mean over a model's variants and the market's consumers."""
        layout = self.layout
        by_feature = layout.model_means(features) * self.mean_loadings[layout.market_index]
        by_parameter = layout.owner[:, None] == np.arange(len(self.utility.names))
        is_mean = np.array([each.kind == "mean" for each in self.utility.parameters])[layout.owner]
        return by_feature @ (by_parameter & is_mean[:, None])

    def exogenous(self, features: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """(N,) the utility's exogenous features by name, and the excluded instruments."""
        layout, included, seen = self.layout, {}, set()
        for p, parameter in enumerate(self.utility.parameters):
            wanted = self._default_instruments or self.linear[p]
            if wanted and not parameter.holds_price and parameter.feature not in seen:
                seen.add(parameter.feature)
                included[parameter.term.name] = features[:, layout.owner == p].mean(axis=1)
        paid = self.paid if self.paid.ndim == 1 else self.paid.mean(axis=1)
        return included, excluded_columns(self._excluded, layout, paid)

    def _market_means(self, values: Array, normalise: bool = True) -> Array:
        population = self.layout.population
        weights = population.table["weight"].to_numpy()
        starts = [0] if population.is_common else [rows.start for rows in population.rows]
        sums = np.add.reduceat(weights[:, None] * values, starts)
        means = sums / np.add.reduceat(weights, starts)[:, None] if normalise else sums
        return np.broadcast_to(means, (len(population.rows), values.shape[1]))

    def _check_room(self) -> None:
        inside = np.bincount(self.layout.market_index, self.shares)
        if (full := np.flatnonzero(inside >= self.mass)).size:
            raise DataError(
                f"In market {self.layout.markets[full[0]]} a share of {inside[full[0]]:.4g} buys a car, but the "
                f"consumers' weights sum to {self.mass[full[0]]:.4g}. Raise the market size, or mend the weights."
            )

    def _find_linear(self) -> Array:
        """A term is linear if it is the same for all of a model's variants, and for all consumers."""
        layout, parameters = self.layout, self.utility.parameters
        lognormal = [each.term for each in parameters if each.kind == "log_sd"]
        linear = np.zeros(len(self.utility.names), bool)
        for p, each in enumerate(parameters):
            personal = (
                each.kind != "mean" or each.loading.names or layout.personal[p] or each.term in lognormal
            )
            linear[p] = not (personal or self.varying[layout.owner == p].any())
        return linear

    def _check_terms(self, features: Array) -> Array:
        """Refuse a term that the effects and earlier terms span, over all variants and consumers."""
        layout, names = self.layout, self.utility.names
        weights = np.abs(layout.population.table["weight"].to_numpy())
        weights = weights / weights.sum()
        mean = weights @ layout.loadings
        spread = (layout.loadings - mean).T @ ((layout.loadings - mean) * weights[:, None])
        means = layout.model_means(features)
        deviations, left = features - means[layout.model_index], self.effects(means)
        within = deviations.T @ deviations / len(features)
        raw, absorbed = (within + each.T @ each / len(means) for each in (means, left))
        by_parameter = layout.owner[:, None] == np.arange(len(self.utility.parameters))

        def gram(common: Array) -> Array:
            return by_parameter.T @ (common * np.outer(mean, mean) + raw * spread) @ by_parameter

        size, net = np.sqrt(np.diag(gram(raw))) + 1e-150, gram(absorbed)
        net = net / np.outer(size, size)
        plain = [p for p, each in enumerate(self.utility.parameters) if each.kind != "log_sd"]
        for p in plain:
            blend = np.linalg.solve(net[:p, :p], net[:p, p])
            if net[p, p] - net[p, :p] @ blend < 1e-14 * max(1, blend @ blend):
                partners = (
                    [names[q] for q in np.flatnonzero(np.abs(blend) > 1e-5)] if net[p, p] > 1e-14 else []
                )
                cause = (
                    f"is collinear with {listing(partners)}"
                    if partners
                    else "is collinear with the absorbed effects"
                )
                cause = "is zero everywhere" if size[p] < 1e-149 else cause
                raise DataError(
                    f"The term {names[p]!r} {cause}, so it has no coefficient of its own. Remove it."
                )

        centre = means.mean(axis=0)
        variation = np.sqrt(np.abs(np.diag(gram(raw - np.outer(centre, centre)))))
        scale = np.ones(len(names))
        scale[plain] = np.where(variation > 1e-6 * size, variation, size)[plain]
        return scale
