"""
Choose one candidate for each pixel, so that their own costs plus the jumps between neighbours are least.

Candidates differ from pixel to pixel, so graph cuts do not apply. This is sequential tree-reweighted
message passing (Kolmogorov 2006), read out by growing regions from their surest edges.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sunpy_cledb._kernels.compile import NO_ALLOCATION, inlined, kernel, subroutine
from sunpy_cledb._kernels.lanes import WIDTH, Lanes, largest, load, minimum, spread, store

#: Rows of ``nodes`` (pixel, row, candidate): the unit field, the depth in solar radii, and the own cost.
#: The number of candidates is a multiple of `WIDTH`, and unused ones cost `UNUSED`.
ROWS = 5
TOWARD, WEST, NORTH, DEPTH, COST = range(ROWS)
UNUSED = 1e30
_SIDES = 4
# A jump costs the squared chord between the fields, so a turn is cheaper spread out than at once.
# Up to a solar radius, the squared change in depth adds this much: depths are far noisier.
_DEPTH_WEIGHT = 0.1
# Candidates within 15° of each other count as one answer.
_ALIKE = np.cos(np.radians(15))


class Lattice(NamedTuple):
    """The pixels that choose, and how they are joined."""

    nodes: np.ndarray
    #: Whether the pixel's field has a sign.
    signed: np.ndarray
    #: (pixel, side): left, below, right and above. −1 stands for none.
    neighbours: np.ndarray
    #: Of the jumps.
    weight: float
    #: (pixel, side, candidate): what each pixel is told.
    messages: np.ndarray


@inlined
def _jump(nodes: np.ndarray, pixel: int, at: int, other: int, k: int, signed: bool, turn: float) -> Lanes:
    """Measure from eight candidates to candidate ``k`` of ``other``, or with a ``turn`` of −1 to its twin."""
    across = load(nodes, (pixel, WEST, at)) * nodes[other, WEST, k]
    across += load(nodes, (pixel, NORTH, at)) * nodes[other, NORTH, k]
    cosine = load(nodes, (pixel, TOWARD, at)) * nodes[other, TOWARD, k] + turn * across
    cosine = cosine if signed else abs(cosine)
    depth = load(nodes, (pixel, DEPTH, at)) - turn * nodes[other, DEPTH, k]
    return 2.0 - 2.0 * cosine + _DEPTH_WEIGHT * minimum(depth * depth, 1.0)


@kernel(**NO_ALLOCATION)
def pass_messages(lattice: Lattice, belief: np.ndarray) -> None:
    """Sweep forward and back, updating the messages. ``belief`` is scratch, one for each candidate."""
    nodes, signed, neighbours, weight, messages = lattice
    for step in range(2 * len(nodes)):
        forward = step < len(nodes)
        pixel = step if forward else 2 * len(nodes) - 1 - step
        # A pixel is shared between two chains where both a row and a column lead to it or from it.
        before, after = (
            min(neighbours[pixel, 0], neighbours[pixel, 1]),
            min(neighbours[pixel, 2], neighbours[pixel, 3]),
        )
        share = 0.5 if max(before, after) >= 0 else 1.0
        for at in range(0, belief.size, WIDTH):
            total = load(nodes, (pixel, COST, at))
            for side in range(_SIDES):
                total += load(messages, (pixel, side, at))
            store(belief, (at,), share * total)
        for side in range(2 * forward, 2 * forward + 2):
            other, back = neighbours[pixel, side], side ^ 2
            if other < 0:
                continue
            both, least = signed[pixel] and signed[other], spread(np.inf)
            for at in range(0, belief.size, WIDTH):
                message = spread(np.inf)
                for k in range(belief.size):
                    jump = _jump(nodes, other, at, pixel, k, both, 1.0)
                    message = minimum(weight * jump + (belief[k] - messages[pixel, side, k]), message)
                store(messages, (other, back, at), message)
                least = minimum(message, least)
            offset = largest(-least)
            for at in range(0, belief.size, WIDTH):
                store(messages, (other, back, at), load(messages, (other, back, at)) + offset)


@subroutine
def _choose(lattice: Lattice, choice: np.ndarray, pixel: int, costs: np.ndarray) -> tuple[int, float]:
    """
    Fill ``costs`` (2, candidate), given the neighbours that have chosen and the messages of the others.

    Return the best candidate, and how much better it joins those neighbours than their twins.
    """
    nodes, signed, neighbours, weight, messages = lattice
    for at in range(0, costs.shape[1], WIDTH):
        total, contrast = load(nodes, (pixel, COST, at)), spread(0.0)
        for side in range(_SIDES):
            other = neighbours[pixel, side]
            if other < 0 or choice[other] < 0:
                total += load(messages, (pixel, side, at))
                continue
            both = signed[pixel] and signed[other]
            jump = _jump(nodes, pixel, at, other, choice[other], both, 1.0)
            total += weight * jump
            contrast += _jump(nodes, pixel, at, other, choice[other], both, -1.0) - jump
        store(costs, (0, at), total)
        store(costs, (1, at), contrast)
    best = 0
    for k in range(costs.shape[1]):
        # Twins tie but for rounding, and then the first is taken.
        if costs[0, k] < costs[0, best] - 1e-3:
            best = k
    return best, costs[1, best]


@kernel
def read_out(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """
    Return each pixel's choice, and its probability given the choices of the neighbours.

    Messages cannot tell twins apart unless the own costs do. So regions grow where the choice between
    twins is clearest, and go round pixels whose noise could turn everything beyond them over.
    """
    nodes, signed, neighbours, _, _ = lattice
    choice, costs = np.full(len(nodes), -1), np.empty((2, nodes.shape[2]), np.float32)
    for seed in range(len(nodes)):
        queue = [(np.float64(0), np.int64(seed))]
        while queue:
            pixel = int(heapq.heappop(queue)[1])
            if choice[pixel] >= 0:
                continue
            choice[pixel] = _choose(lattice, choice, pixel, costs)[0]
            for side in range(_SIDES):
                other = np.int64(neighbours[pixel, side])
                if other >= 0 and choice[other] < 0:
                    contrast = _choose(lattice, choice, other, costs)[1]
                    heapq.heappush(queue, (-np.float64(contrast), other))
    confidence = np.empty(len(nodes), np.float32)
    for last in range(2):
        for pixel in range(len(nodes)):
            choice[pixel] = _choose(lattice, choice, pixel, costs)[0]
            if last:
                confidence[pixel] = _share_alike(nodes, pixel, signed[pixel], choice[pixel], costs)
    return choice, confidence


@subroutine
def _share_alike(nodes: np.ndarray, pixel: int, signed: bool, best: int, costs: np.ndarray) -> float:
    alike = total = 0.0
    for k in range(costs.shape[1]):
        chance, cosine = np.exp(costs[0, best] - costs[0, k]), 0.0
        for row in range(TOWARD, NORTH + 1):
            cosine += nodes[pixel, row, k] * nodes[pixel, row, best]
        total += chance
        alike += chance if (cosine if signed else abs(cosine)) > _ALIKE else 0.0
    return alike / total
