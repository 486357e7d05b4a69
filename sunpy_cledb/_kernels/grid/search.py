"""Find the entries of the grid with the least χ² of I, Q and U, among those that no bound rules out."""

import numpy as np

from sunpy_cledb._kernels.compile import inlined, kernel, subroutine
from sunpy_cledb._kernels.grid import bounds
from sunpy_cledb._kernels.grid import table as t
from sunpy_cledb._kernels.grid.table import SECTOR, Cells, Directions


@kernel
def search(
    stack: Cells,
    sizes: np.ndarray,
    directions: Directions,
    tables: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    alpha: np.ndarray,
    limit: float,
    chi2: np.ndarray,
    entries: np.ndarray,
    count: np.ndarray,
    emission: np.ndarray,
) -> None:
    """
    Fill ``chi2`` and ``entries`` (pixel, n) with the best n entries of each pixel, in no order.

    Each pixel searches the table of ``stack`` that ``tables`` names, which has ``sizes`` cells. A pixel
    whose table has none is left as it came.

    ``observed`` is I, Q and U as (pixel, line, 3), over the first line's I, and ``weights`` their
    inverse variances: zero for what is missing. An entry is cell × directions + direction. ``chi2``
    must come in infinite. If ``limit`` is finite, only entries below it are kept, and ``count``
    receives the number of solutions that all those below it stand for. ``emission``
    (pixel, n, line, 2) receives each entry's relative emissivity and its alignment.
    """
    # Everything is allocated here, so that the search of a pixel counts no references.
    scratch = (
        np.empty((observed.shape[1], bounds.PIXEL_COLUMNS), np.float32),
        np.empty(bounds.MEMBER_SIZE, np.float32),
        np.empty((3, stack.outline.shape[2]), np.float32),
        np.empty(directions.sectors.shape[1], np.float32),
        np.empty(bounds.SKETCH_SIZE, np.float32),
        np.empty(stack.sides.shape[1] + 1, np.uint32),
    )
    for p in range(alpha.size):
        at = tables[p]
        if sizes[at]:
            cells = Cells(
                stack.polynomials[at],
                stack.polarizability[at],
                stack.vertical[at],
                stack.ratios[at],
                stack.outline[at],
                stack.sketch[at],
                stack.sides[at][: sizes[at]],
                stack.plasma[at],
            )
            count[p] = _search_pixel(
                cells, directions, observed[p], weights[p], alpha[p], limit, chi2[p], entries[p], scratch
            )
            _write_emission(cells, directions, entries[p], emission[p])


@inlined
def _write_emission(cells: Cells, directions: Directions, entries: np.ndarray, emission: np.ndarray) -> None:
    for slot in range(entries.size):
        cell, direction = divmod(entries[slot], directions.sides.size)
        p2 = _legendre(cells.vertical, cell, directions.components, direction // SECTOR, direction % SECTOR)
        for line in range(emission.shape[1]):
            for row in range(2):
                emission[slot, line, row] = _polynomial(cells.polynomials, cell, line, row, p2)


@subroutine
def _search_pixel(
    cells: Cells,
    directions: Directions,
    observed: np.ndarray,
    weights: np.ndarray,
    alpha: float,
    limit: float,
    chi2: np.ndarray,
    entries: np.ndarray,
    scratch: tuple[np.ndarray, ...],
) -> int:
    pixel, members, cell_bounds, by_azimuth, by_entry, shortlist = scratch
    by_ratio, by_others, by_cell = cell_bounds[0], cell_bounds[1], cell_bounds[2]
    n_sectors, first, stop, count = len(directions.components), 0, cells.sides.size, 0
    cos_turn, sin_turn = np.cos(2 * alpha), np.sin(2 * alpha)
    scale, rounding = bounds.summarise(observed, weights, cos_turn, sin_turn, pixel)
    bounds.bound_by_ratio(cells.ratios, pixel, by_ratio, by_others)
    bounds.bound_by_azimuth(directions.sectors, pixel, by_azimuth)
    nearest, seed = _nearest_cell(cells.ratios, stop, observed[1, 0]), by_azimuth[:n_sectors].argmin()
    ceiling = _ceiling(limit, scale, rounding)
    # The sooner good entries turn up, the more the bounds rule out. So go outward from the observed
    # azimuth and from the one at right angles to it, which lies half the sectors away.
    for step in range(2 * n_sectors):
        sector = _zigzag(seed + (step & 1) * (n_sectors >> 1), step >> 1, n_sectors)
        floor = by_azimuth[sector]
        if floor > ceiling or floor < 0:
            continue
        by_azimuth[sector] = -1  # No bound is negative, so this marks the sector as searched.
        bounds.bound_cells(
            cells.outline, first, stop, directions.sectors, sector, pixel, by_ratio, by_others, by_cell
        )
        listed = _shortlist(by_cell, ceiling - floor, first, min(max(nearest, first), stop), stop, shortlist)
        if listed:
            bounds.describe_members(directions.coarse, sector, pixel, cos_turn, sin_turn, members)
        for cell in shortlist[:listed]:
            if floor + by_cell[cell] > ceiling:
                continue
            allowed = bounds.allowance(cells.sketch, cell, pixel, ceiling - by_others[cell])
            if not bounds.sketch_chi2(cells.sketch, cell, members, pixel, allowed, by_entry):
                continue
            for member in range(SECTOR):
                direction = sector * SECTOR + member
                if (
                    by_entry[bounds.CHI2 + member] > allowed
                    or not cells.sides[cell] & directions.sides[direction]
                ):
                    continue
                value = _chi2(
                    cells, cell, directions.components, sector, member, observed, weights, cos_turn, sin_turn
                )
                if not value < limit:
                    continue
                count += 1 if directions.own_twin[direction] and cells.sides[cell] == t.IN_SKY_PLANE else 2
                if value < chi2[0]:
                    _replace_worst(chi2, entries, value, cell * directions.sides.size + direction)
                    if limit == np.inf:
                        ceiling = _ceiling(chi2[0], scale, rounding)
                        allowed = bounds.allowance(cells.sketch, cell, pixel, ceiling - by_others[cell])
        while first < stop and by_ratio[first] > ceiling:
            first += 1
        while first < stop and by_ratio[stop - 1] > ceiling:
            stop -= 1
    return count


@inlined
def _ceiling(chi2: float, scale: float, rounding: float) -> np.float32:
    """Return the most that a bound can make of an entry with this χ²."""
    return np.float32((np.sqrt(chi2 * scale) + rounding) ** 2)


@inlined
def _zigzag(start: int, turn: int, size: int) -> int:
    """Return start, start − 1, start + 1, … on a ring. ``size`` turns visit every place once."""
    place = start + (-(turn + 1 >> 1) if turn & 1 else turn >> 1)
    place -= size if place >= size else 0
    return place + size if place < 0 else place - size if place >= size else place


@inlined
def _nearest_cell(ratios: np.ndarray, size: int, ratio: float) -> int:
    low, high = 0, size
    while low < high:
        middle = low + high >> 1
        if ratios[1, 0, middle] + ratios[1, 1, middle] < 2 * ratio:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _shortlist(bound: np.ndarray, ceiling: float, first: int, start: int, stop: int, out: np.ndarray) -> int:
    """List the cells that are not ruled out, upward and then downward from ``start``, with no branch."""
    listed = np.uint64(0)
    for cell in range(np.uint64(start), np.uint64(stop)):
        out[listed] = cell
        listed += np.uint64(not bound[cell] > ceiling)
    for below in range(start - 1, first - 1, -1):
        out[listed] = below
        listed += np.uint64(not bound[np.uint64(below)] > ceiling)
    return int(np.int64(listed))


@inlined
def _legendre(vertical: np.ndarray, cell: int, components: np.ndarray, sector: int, k: int) -> float:
    cosine = (
        vertical[cell, 0] * components[sector, t.TOWARD, k]
        + vertical[cell, 1] * components[sector, t.OUTWARD, k]
    )
    return 1.5 * cosine * cosine - 0.5


@inlined
def _polynomial(polynomials: np.ndarray, cell: int, line: int, row: int, p2: float) -> float:
    value = polynomials[cell, line, row, 0]
    for term in range(1, t.TERMS):
        value = value * p2 + polynomials[cell, line, row, term]
    return value


@inlined
def _chi2(
    cells: Cells,
    cell: int,
    components: np.ndarray,
    sector: int,
    k: int,
    observed: np.ndarray,
    weights: np.ndarray,
    cos_turn: float,
    sin_turn: float,
) -> float:
    """Return one entry's χ². The model is turned to the data's frame, where Q and U are independent."""
    p2 = _legendre(cells.vertical, cell, components, sector, k)
    across = 3 * components[sector, t.SIN_SQUARED, k]
    cos = components[sector, t.COS_2PSI, k] * cos_turn - components[sector, t.SIN_2PSI, k] * sin_turn
    sin = components[sector, t.SIN_2PSI, k] * cos_turn + components[sector, t.COS_2PSI, k] * sin_turn
    total, norm = 0.0, 1.0
    for line in range(len(observed)):
        polarized = cells.polarizability[line] * _polynomial(cells.polynomials, cell, line, t.ALIGNMENT, p2)
        intensity = 1 + polarized * (2 - across)
        if line == 0:
            emissivity = norm = 1 / intensity
        else:
            emissivity = norm * _polynomial(cells.polynomials, cell, line, t.EMISSIVITY, p2)
            total += weights[line, 0] * (emissivity * intensity - observed[line, 0]) ** 2
        linear = emissivity * polarized * across
        total += weights[line, 1] * (linear * cos - observed[line, 1]) ** 2
        total += weights[line, 2] * (linear * sin - observed[line, 2]) ** 2
    return total


@inlined
def _replace_worst(chi2: np.ndarray, entries: np.ndarray, value: float, entry: int) -> None:
    """Put an entry in a heap that has its largest χ² first."""
    place, child = 0, 1
    while child < chi2.size:
        if child + 1 < chi2.size and chi2[child + 1] > chi2[child]:
            child += 1
        if chi2[child] <= value:
            break
        chi2[place], entries[place] = chi2[child], entries[child]
        place, child = child, 2 * child + 1
    chi2[place], entries[place] = value, entry
