"""A few markets, laid out so that every step of the model is one array operation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

Array = np.ndarray


@dataclass(frozen=True)
class Consumers:
    """Consumer types on a grid of G groups of R. Spare cells weigh nothing. A block adds a first axis T."""

    rows: Array  # (G, R) each cell's row in the consumer table
    weights: Array  # (G, R)
    loadings: Array  # (G, K, R) the taste for each feature, for a coefficient of one
    log_nodes: Array  # (G, R) the standard normal behind a lognormal taste

    @classmethod
    def arrange(cls, weights: Array, loadings: Array, log_nodes: Array, alike: Array) -> Consumers:
        """Group the consumers (I,) whose rows of `alike` (I, ·) are equal."""
        rows = np.arange(len(weights))[None, :]
        if alike.size and np.ptp(alike, axis=0).any():
            group = np.unique(alike, axis=0, return_inverse=True)[1].ravel()
            sizes = np.bincount(group)
            if sizes.size * sizes.max() > 1.5 * len(weights):
                rows = rows.T
            else:
                order = np.argsort(group, kind="stable")
                rows = np.full((sizes.size, sizes.max()), -1)
                rows[np.arange(sizes.max()) < sizes[:, None]] = order
        real = rows >= 0
        rows = np.where(real, rows, rows[:, :1])
        return cls(rows, weights[rows] * real, loadings[rows].transpose(0, 2, 1), log_nodes[rows])

    @classmethod
    def stack(cls, markets: Sequence[Consumers]) -> Consumers:
        fields = zip(*((c.rows, c.weights, c.loadings, c.log_nodes) for c in markets), strict=True)
        return cls(*map(_stack_padded, fields))


@dataclass(frozen=True)
class Block:
    """T markets with J slots for models. Each nest has the same run of slots in every market."""

    consumers: Consumers
    slots: Array  # (models,) each model's place in the flattened (T, J)
    variant_slots: Array  # (N,) the same for each variant's model
    counts: Array  # (T, J) variants in each slot; 0 where it is empty
    market_bounds: Array  # (T + 1,) where each market's variants start
    nest_bounds: Array  # (H + 1,) where each nest's slots start
    summing: sparse.csc_array  # (T·J, N) adds up each model's variants
    varying: Array  # the features that may differ within a model
    model_features: Array  # (T, K, J) each model's mean
    deviations: Array  # (N, varying) each variant's distance from that mean

    @classmethod
    def pack(
        cls, features: Array, varying: Array, model: Array, market: Array, nest: Array, consumers: Consumers
    ) -> Block:
        """`model` (N,) is sorted, and numbers the entries of `market` (sorted) and `nest`, from zero."""
        nest = np.unique(nest, return_inverse=True)[1]
        markets, nests = market[-1] + 1, nest.max() + 1
        cell = market * nests + nest
        sizes = np.bincount(cell, minlength=markets * nests)
        nest_bounds = np.r_[0, sizes.reshape(markets, nests).max(axis=0).cumsum()]
        rank = np.argsort(np.argsort(cell, kind="stable")) - (sizes.cumsum() - sizes)[cell]
        slots = market * nest_bounds[-1] + nest_bounds[nest] + rank
        shape = (markets * nest_bounds[-1], len(model))
        empty = cls(
            consumers,
            slots,
            variant_slots=slots[model],
            counts=np.bincount(slots[model], minlength=shape[0]).reshape(markets, -1),
            market_bounds=np.searchsorted(market[model], np.arange(markets + 1)),
            nest_bounds=nest_bounds,
            summing=sparse.csc_array((np.ones(len(model)), slots[model], np.arange(len(model) + 1)), shape),
            varying=varying,
            model_features=np.empty((markets, features.shape[1], nest_bounds[-1])),
            deviations=np.empty((len(model), len(varying))),
        )
        return empty.with_features(features, np.arange(features.shape[1]))

    def with_features(self, values: Array, which: Array) -> Block:
        """The same markets with other values (N, ·) of the features at the positions `which`."""
        means = (self.summing @ values) / np.maximum(self.counts, 1).reshape(-1, 1)
        model_features, deviations = self.model_features.copy(), self.deviations.copy()
        model_features[:, which] = means.reshape(*self.counts.shape, len(which)).transpose(0, 2, 1)
        for column, feature in enumerate(which):
            if feature in self.varying:
                place = np.searchsorted(self.varying, feature)
                deviations[:, place] = values[:, column] - means[self.variant_slots, column]
        return replace(self, model_features=model_features, deviations=deviations)

    def spread(self, values: Array, fill: float = 0.0) -> Array:
        """Values of models, put in their slots (T, J)."""
        slotted = np.full(self.counts.size, fill, float)
        slotted[self.slots] = values
        return slotted.reshape(self.counts.shape)

    def gather(self, values: Array) -> Array:
        """The inverse of `spread`, for (T, J, ...)."""
        return values.reshape(self.counts.size, *values.shape[2:])[self.slots]

    def sum_nests(self, values: Array) -> Array:
        """(..., J) to (..., H)."""
        return np.add.reduceat(values, self.nest_bounds[:-1], axis=-1)

    def by_slot(self, values: Array) -> Array:
        """(..., H) to something that broadcasts against (..., J)."""
        return values if values.shape[-1] == 1 else np.repeat(values, np.diff(self.nest_bounds), axis=-1)

    @cached_property
    def present(self) -> Array:
        """(T, J) whether a slot holds a model."""
        return self.counts > 0

    @cached_property
    def nests(self) -> list[slice]:
        return [slice(*bounds) for bounds in pairwise(self.nest_bounds)]

    @cached_property
    def markets(self) -> list[slice]:
        return [slice(*bounds) for bounds in pairwise(self.market_bounds)]

    @cached_property
    def deviation_summing(self) -> sparse.csc_array:
        """(T·J·varying, N): adds up each model's variants, each times its deviations."""
        variants, width = self.deviations.shape
        rows = (self.variant_slots[:, None] * width + np.arange(width)).ravel()
        columns = np.arange(variants + 1) * width
        return sparse.csc_array(
            (self.deviations.ravel(), rows.astype(np.int32), columns.astype(np.int32)),
            shape=(self.counts.size * width, variants),
        )


def _stack_padded(arrays: Sequence[Array]) -> Array:
    shape = tuple(map(max, zip(*(array.shape for array in arrays), strict=True)))
    stacked = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for target, array in zip(stacked, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return stacked
