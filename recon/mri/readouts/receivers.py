"""Which coils a readout came through, and the noise of those coils."""

import math

import numpy as np

from recon.compute.order import distinct, median
from recon.containers.readouts import Readouts
from recon.mri.readouts.counters import groups
from recon.mri.readouts.grids import checked_samples, same_coils

NOISE_READOUTS = 256  # more add little to a covariance
_LEAST_SHARE = 1 / 8
"""Coils with fewer readouts than this share of another set's served a reference, and not the scan."""


def of_the_array(rows: np.ndarray) -> tuple[np.ndarray, dict[str, int]]:
    """For each slice the readouts of its largest set of coils, and a count of the others: the body coil's."""
    kinds = groups(rows, ("coils", "coil_set"))
    if not kinds.any():
        return rows, {}
    kept, counts = np.zeros(len(rows), bool), np.zeros(len(rows), int)
    for number in distinct(rows["slice"]):
        (own,) = np.nonzero(rows["slice"] == number)
        _, first, sizes = np.unique(kinds[own], return_index=True, return_counts=True)
        coils = np.where(sizes >= _LEAST_SHARE * sizes.max(), rows["coils"][own[first]], 0)
        best = own[first[np.lexsort((first, -sizes, -coils))[0]]]
        kept[own], counts[own] = kinds[own] == kinds[best], rows["coils"][best]
    other_count = int(np.sum(rows["coils"] != counts))
    skipped = {"with another channel count": other_count, "of other coils": int(np.sum(~kept)) - other_count}
    return rows[kept], skipped


def receiver_numbers(rows: np.ndarray) -> np.ndarray:
    """For each readout a number from 0 for its count of coils, the largest first. Slices may differ in it."""
    return np.unique(-rows["coils"], return_inverse=True)[1]


def noise_for(readouts: Readouts, imaging: np.ndarray, averages: float) -> np.ndarray | None:
    """Noise (coil, sample) as strong as in the data: its power goes as 1 / (dwell time × averages)."""
    table, dwell = readouts.table, median(imaging["dwell"])
    rows = table[table["noise"] & same_coils(table, imaging[0])][:NOISE_READOUTS]
    if not len(rows):
        return None
    ratios = [own / dwell if min(own, dwell) > 0 else 1.0 for own in rows["dwell"]]
    samples = (data for data, _ in checked_samples(readouts, rows))
    return np.hstack([data * math.sqrt(ratio / averages) for data, ratio in zip(samples, ratios)])
