"""Policies and realization plans on a layout, in NumPy, for work outside the iterations."""

import itertools

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.jit import kernel
from open_spiel_hs.compiled.vectors import LANES
from open_spiel_hs.tabular.tree import TabularTree


class Plans:
    """Vectors are by the tree's slots.

    Attributes:
      nodes: [slots] each one's decision.
      parents: [slots] the player's sequence before it; `size` at the root, and more for padding.
      levels: [player] slices of slots, from the root down.
      locks: [slots] the locked probabilities, and 0 at a free decision.
      locked: [slots] whether its decision is locked.
    """

    def __init__(self, tree: TabularTree) -> None:
        self.tree, layout, size = tree, tree.layout, tree.size
        blocks = np.repeat(np.arange(len(layout.block_quads) - 1), np.diff(layout.block_quads))
        self.nodes = (LANES * blocks[:, None] + np.arange(LANES)).ravel()
        parents = layout.parents[self.nodes].astype(np.int64)
        self.parents = np.where(parents < size, parents, parents - layout.work_size + 2 + size)
        bounds = LANES * layout.block_quads[layout.level_blocks]
        levels = [slice(*pair) for pair in itertools.pairwise(bounds.tolist())]
        self.levels = [levels[slice(*pair)] for pair in itertools.pairwise(layout.player_levels)]
        self.locks = np.zeros(size) if tree.locks is None else tree.locks
        self.locked = self.sums(self.locks) > 0

    def sums(self, vector: Floats) -> Floats:
        """For each slot, the sum over its decision."""
        return _sums_by_decision(np.asarray(vector, float), self.tree.layout.block_quads)

    def policy(self, weights: Floats) -> Floats:
        """The policy that the weights and the locks make."""
        policy = np.where(self.locked, self.locks, np.maximum(weights, 0))
        policy += self.sums(policy) == 0
        return policy / self.sums(policy)

    def plan(self, weights: Floats) -> tuple[Floats, Floats]:
        """That policy, and its realization plans."""
        policy = self.policy(weights)
        plan = np.append(policy, [1.0, 0.0])
        for level in itertools.chain(*self.levels):
            plan[level] *= plan[self.parents[level]]
        return policy, plan[:-2]


@kernel
def _sums_by_decision(vector: Floats, block_quads: Indices) -> Floats:
    sums = np.empty(len(vector))
    for block in range(len(block_quads) - 1):
        start, stop = LANES * block_quads[block], LANES * block_quads[block + 1]
        for first in range(start, start + LANES):
            total = 0.0
            for slot in range(first, stop, LANES):
                total += vector[slot]
            for slot in range(first, stop, LANES):
                sums[slot] = total
    return sums
