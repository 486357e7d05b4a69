"""Lay candidates out on the image for the optimiser, from a coarse view to the full one."""

import itertools

import numpy as np

from sunpy_cledb._kernels import continuity
from sunpy_cledb._kernels.continuity import COST, DEPTH, NORTH, TOWARD, WEST
from sunpy_cledb._kernels.lanes import WIDTH

_SWEEPS = 4
#: The work grows as the square of the candidates, so only each pixel's best take part.
_MOST_CANDIDATES = 32
#: Larger images are first solved on about this many of their pixels.
_COARSE_PIXELS = 100**2
#: The angle, in radians, by which a pixel's field may well differ from that of the coarse map.
_GUIDE_ERROR = 0.7


def disagreement_cost(cosine: np.ndarray, signed: np.ndarray, error: float) -> np.ndarray:
    """
    Return the cost of (pixel, candidate) ``cosine`` to a guide that is typically ``error`` radians out.

    It is −ln of a Cauchy law in the chord, whose long tails let the data overrule a wrong guide.
    """
    # A candidate beyond the guide's reach neither agrees with it nor opposes it.
    cosine = np.nan_to_num(np.where(signed[:, None], cosine, np.abs(cosine)), nan=0.5).clip(-1, 1)
    return 1.5 * np.log1p((1 - cosine) / np.float32(error**2))


def minimise(
    nodes: np.ndarray, signed: np.ndarray, solved: np.ndarray, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """
    Return the choice and the confidence of each pixel where ``solved`` (y, x) is true.

    ``nodes`` are those of `continuity`, in any number and with NaN where unused. They are overwritten.
    """
    kept = None
    if nodes.shape[2] > _MOST_CANDIDATES:
        kept = np.argsort(nodes[:, COST], axis=1, kind="stable")[:, :_MOST_CANDIDATES]
        nodes = np.take_along_axis(nodes, kept[:, None], axis=2)
    if spare := -nodes.shape[2] % WIDTH:
        nodes = np.pad(nodes, [(0, 0), (0, 0), (0, spare)], constant_values=np.nan)
    nodes = np.ascontiguousarray(nodes)
    unused = np.isnan(nodes[:, COST] + nodes[:, DEPTH] + nodes[:, WEST])
    np.copyto(nodes, 0, where=unused[:, None])
    nodes[:, COST][unused] = continuity.UNUSED

    stride = round(np.sqrt(len(nodes) / _COARSE_PIXELS))
    if weight and stride > 1:
        _add_coarse_guide(nodes, signed, solved, weight, stride)
    choice, confidence = _solve(nodes, signed, solved, weight)
    return choice if kept is None else kept[np.arange(len(kept)), choice], confidence


def _add_coarse_guide(
    nodes: np.ndarray, signed: np.ndarray, solved: np.ndarray, weight: float, stride: int
) -> None:
    """
    Solve for one pixel in each square of ``stride``, and charge the others for differing from that map.

    A wrong branch that the prior favours gains by its area and pays only along its rim. Without this
    step it would win more of the image the finer the pixels were.
    """
    rows, columns = solved.nonzero()
    shape = -(-np.array(solved.shape) // stride)
    squares, samples = np.unique(rows // stride * shape[1] + columns // stride, return_index=True)
    coarse = np.zeros(shape, bool)
    coarse.flat[squares] = True
    choice, _ = _solve(nodes[samples], signed[samples], coarse, weight)
    guide = np.full((*(shape + 1), 3), np.nan, np.float32)
    guide[:-1, :-1][coarse] = nodes[samples, TOWARD : NORTH + 1, choice]
    # The samples lie at the squares' first corners, so these four surround the pixel.
    for up, right in itertools.product(range(2), repeat=2):
        corner = guide[rows // stride + up, columns // stride + right]
        cosine = np.einsum("pc,pck->pk", corner, nodes[:, TOWARD : NORTH + 1])
        nodes[:, COST] += disagreement_cost(cosine, signed, _GUIDE_ERROR) / 4


def _solve(
    nodes: np.ndarray, signed: np.ndarray, solved: np.ndarray, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    number = np.full(np.add(solved.shape, 2), -1, np.int32)
    number[1:-1, 1:-1][solved] = np.arange(len(nodes))
    sides = number[1:-1, :-2], number[:-2, 1:-1], number[1:-1, 2:], number[2:, 1:-1]
    neighbours = np.stack([side[solved] for side in sides], axis=1)
    messages = np.zeros((*neighbours.shape, nodes.shape[2]), np.float32)
    lattice = continuity.Lattice(nodes, signed, neighbours, float(weight), messages)
    for _ in range(_SWEEPS if weight else 0):
        continuity.pass_messages(lattice, np.empty(nodes.shape[2], np.float32))
    return continuity.read_out(lattice)
