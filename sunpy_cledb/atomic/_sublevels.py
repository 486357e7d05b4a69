"""Share rates between levels among their magnetic sublevels."""

import functools

import numpy as np
from scipy import sparse

from sunpy_cledb.atomic._angular import alignment_weights, branching, projections


class Sublevels:
    """
    Numbers the states of the rate equations.

    Unpolarized light and isotropic collisions populate +M and −M alike, so a state is the pair.
    """

    def __init__(self, j: np.ndarray, order: np.ndarray) -> None:
        """Give states to the levels in ``order``, and none to the others."""
        self._j = j
        counts = j[order].astype(int) + 1
        self._first = np.full(j.size, -1)
        self._first[order] = np.cumsum(counts) - counts
        self.size = int(counts.sum())

    def count(self, levels: np.ndarray) -> int:
        """Return how many states the levels have."""
        return int((self._j[levels].astype(int) + 1).sum())

    def moments(self, level: int, populations: np.ndarray) -> np.ndarray:
        """Return a level's population and fractional alignment, from the populations (..., state)."""
        j = float(self._j[level])
        weights = alignment_weights(j)[projections(j) >= 0]
        own = populations[..., self._first[level] : self._first[level] + weights.size]
        return np.stack([own.sum(axis=-1), own @ weights / own.sum(axis=-1)])

    def rates(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        rank: np.ndarray,
        down: np.ndarray,
        up: np.ndarray,
        *,
        anisotropic: bool = False,
    ) -> sparse.csr_array:
        """
        Return the rates (from state, to state).

        Between two sublevels the rate is ``down`` or ``up`` times their `branching`. With
        ``anisotropic`` it is also weighted by how the second moment of the light acts on that pair.
        """
        empty = np.empty(0, int)
        sources, targets, values = [empty], [empty], [np.empty(0)]
        present = np.flatnonzero((self._first[lower] >= 0) & (self._first[upper] >= 0))
        keys = np.stack([self._j[upper], self._j[lower], rank], axis=1)[present]
        # One number for each kind of transition sorts far faster than rows do.
        _, first, kind_of = np.unique(keys @ [1e6, 1e3, 1], return_index=True, return_inverse=True)
        for index, (j_upper, j_lower, k) in enumerate(keys[first].tolist()):
            group = present[kind_of == index]
            falling, rising = _paired_branching(j_upper, j_lower, int(k), anisotropic)
            for shares, start, end, rate in ((falling, upper, lower, down), (rising, lower, upper, up)):
                rows, columns = np.nonzero(shares)
                active = group[rate[group] != 0, None]
                sources.append((self._first[start[active]] + rows).ravel())
                targets.append((self._first[end[active]] + columns).ravel())
                values.append((rate[active] * shares[rows, columns]).ravel())
        where = np.concatenate(sources), np.concatenate(targets)
        return sparse.csr_array((np.concatenate(values), where), shape=(self.size, self.size))


@functools.cache
def _paired_branching(j_upper: float, j_lower: float, rank: int, anisotropic: bool) -> tuple[np.ndarray, ...]:
    upper, lower = projections(j_upper), projections(j_lower)
    shares = branching(j_upper, j_lower, rank)
    if anisotropic:
        shares = shares * (1.5 * (upper[:, None] - lower) ** 2 - 1) * (rank == 1)
    return tuple(
        matrix[start >= 0] @ (np.abs(end)[:, None] == end[end >= 0])
        for matrix, start, end in ((shares, upper, lower), (shares.T, lower, upper))
    )
