"""Pairs up points that lie close together."""

import numpy as np

from qtekit.base.checks import Array

MOST_OPTIMAL = 1000
_NEIGHBOURS = 8
_ROUNDS = 50


def standardise(points: Array) -> Array:
    spread = points.std(axis=0)
    return (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1)


def best_pairs(points: Array) -> Array:
    """Return pairs of row numbers, shape (n / 2, 2), with the least total distance up to `MOST_OPTIMAL` points."""
    if points.shape[1] == 1 or len(points) > MOST_OPTIMAL:
        return short_path(points).reshape(-1, 2)
    import rustworkx
    from scipy.spatial.distance import pdist

    distances = pdist(points)
    closeness = np.round((1 - distances / max(distances.max(), 1e-300)) * 1e12).astype(int) + 1
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(len(points)))
    first, second = np.triu_indices(len(points), k=1)
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), closeness.tolist(), strict=True)))
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(sorted(pair) for pair in matching))


def short_path(points: Array) -> Array:
    """Order the points so that the path through them is short, above all from the 1st to the 2nd, 3rd to 4th, ...

    One variable is sorted. Several are split at the median of the widest one again and again, and then neighbouring
    couples exchange partners while that shortens them. The cost is n log n.
    """
    if points.shape[1] == 1:
        return np.argsort(points[:, 0], kind="stable")
    order = _bisect(points)
    even = len(order) // 2 * 2
    partner = _exchange(points[order[:even]])
    first = np.flatnonzero(np.arange(even) < partner)
    return np.r_[order[np.column_stack([first, partner[first]]).ravel()], order[even:]]


def _bisect(points: Array) -> Array:
    cells = [np.arange(len(points))]
    for _ in range(len(points).bit_length()):
        cells = [half for cell in cells for half in _halves(points, cell)]
    return np.concatenate(cells)


def _halves(points: Array, cell: Array) -> list[Array]:
    if len(cell) <= 2:
        return [cell]
    inside = points[cell]
    ranked = cell[np.argsort(inside[:, np.ptp(inside, axis=0).argmax()], kind="stable")]
    middle = (len(cell) + 2) // 4 * 2
    return [ranked[:middle], ranked[middle:]]


def _exchange(points: Array) -> Array:
    """Start from the couples (0, 1), (2, 3), ... and return each point's partner."""
    from scipy.spatial import KDTree

    index = np.arange(len(points))
    partner = index ^ 1
    if len(points) < 4:
        return partner
    distance, near = KDTree(points).query(points, k=min(_NEIGHBOURS + 1, len(points)), eps=0.5)
    for _ in range(_ROUNDS):
        length = np.linalg.norm(points - points[partner], axis=1)
        left_behind = np.linalg.norm(points[partner][:, None] - points[partner[near]], axis=2)
        gain = np.where(near == index[:, None], 0, length[:, None] + length[near] - distance - left_behind)
        best = gain.argmax(axis=1)
        ranked = np.argsort(-gain[index, best], kind="stable")[: (gain[index, best] > 1e-12).sum()]
        if not ranked.size:
            break
        _swap(partner, ranked, near[index, best])
    return partner


def _swap(partner: Array, ranked: Array, wanted: Array) -> None:
    moved = np.zeros(len(partner), bool)
    for point in ranked:
        other = wanted[point]
        if not (moved[point] or moved[other]):
            four = [point, other, partner[point], partner[other]]
            moved[four] = True
            partner[four] = other, point, four[3], four[2]
