"""How the positions of a scan lie to one another."""

import numpy as np

_SAMPLED = 400


def neighbours(positions: np.ndarray, count: int = _SAMPLED) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` evenly chosen positions and the nearest to each, as indices. Revisits do not count."""
    chosen = np.unique(np.linspace(0, len(positions) - 1, count).astype(int))
    points = positions @ (1, 1j)
    same = 1e-3 * abs(points - points.mean()).max()

    def nearest(index: int) -> int:
        distances = abs(points - points[index])
        return int(np.where(distances > same, distances, np.inf).argmin())

    return chosen, np.array([nearest(index) for index in chosen])


def scan_step(positions: np.ndarray) -> float:
    """The median distance from a position to its nearest neighbour; 0 if there is only one place."""
    chosen, nearest = neighbours(positions)
    return float(np.median(np.linalg.norm(positions[chosen] - positions[nearest], axis=1)))
