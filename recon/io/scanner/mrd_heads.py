"""From the heads of ISMRMRD readouts to the sorter's table, whether they come from HDF5 or from a stream."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from recon.containers.readouts import COUNTERS, READOUT
from recon.errors import InputError
from recon.io.scanner.mrd_header import from_siemens, number_of, vendor
from recon.io.scanner.siemens import TICK, image_directions
from recon.io.scanner.unsupported import unsupported

COUNTER_NAMES = {"line": "kspace_encode_step_1", "partition": "kspace_encode_step_2"}
_COUNTERS = [*((COUNTER_NAMES.get(name, name), "<u2") for name in COUNTERS), ("user", "<u2", 8)]
HEAD = np.dtype(
    [
        ("version", "<u2"),
        ("flags", "<u8"),
        *((name, "<u4") for name in ("measurement_uid", "scan_counter", "acquisition_time_stamp")),
        ("physiology_time_stamp", "<u4", 3),
        *((name, "<u2") for name in ("number_of_samples", "available_channels", "active_channels")),
        ("channel_mask", "<u8", 16),
        *((name, "<u2") for name in ("discard_pre", "discard_post", "center_sample")),
        *((name, "<u2") for name in ("encoding_space_ref", "trajectory_dimensions")),
        ("sample_time_us", "<f4"),
        *((name, "<f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
        ("patient_table_position", "<f4", 3),
        ("idx", _COUNTERS),
        ("user_int", "<i4", 8),
        ("user_float", "<f4", 8),
    ]
)
"""The 340 bytes before each readout."""

NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSED = 19, 20, 21, 22
_OTHER_GAIN = 29
"""Named for surface coil correction, but siemens_to_ismrmrd sets it on imaging lines of another gain."""
_COMPRESSED = (53, 54, 55, 56)
_SKIPPED = {
    "navigator": (23,),
    "phase correction": (24,),
    "feedback": (26, 28),
    "dummy": (27,),
    "phase stabilisation": (30, 31),
}
FIELD_NAMES = {
    "encoding": "encoding_space_ref",
    "coils": "active_channels",
    "samples": "number_of_samples",
    "discard_pre": "discard_pre",
    "discard_post": "discard_post",
    "centre_sample": "center_sample",
    "position": "position",
}


def check_heads(heads: np.ndarray, path: Path | str) -> None:
    """Refuse readouts whose samples are not laid out as version 1 has them."""
    if flagged(heads, *_COMPRESSED).any():
        raise unsupported("compressed readouts", path)
    if (version := heads["version"].max(initial=0)) > 1:
        raise InputError(f"has readouts of ISMRMRD version {version}; convert it to version 1", path)


def flagged(heads: np.ndarray, *numbers: int) -> np.ndarray:
    """Which of `heads` have any of the flags with these numbers."""
    return heads["flags"] & np.uint64(sum(1 << (number - 1) for number in numbers)) != 0


def readout_table(
    heads: np.ndarray, header: Element, offset: np.ndarray
) -> tuple[np.ndarray, dict[str, int]]:
    """A `READOUT` for each of `heads`, addressed by its index, and how many of each kind are skipped.

    Each row depends on its own head alone, so a stream may be translated piece by piece. `offset` is
    `mrd_header.position_offset(header)`.
    """
    table = _translate(heads, header, offset)
    table["address"] = np.arange(len(table))
    table["reversed"], table["other_gain"] = flagged(heads, REVERSED), flagged(heads, _OTHER_GAIN)
    reasons = {kind: flagged(heads, *numbers) for kind, numbers in _SKIPPED.items()}
    reasons["empty"] = (table["samples"] == 0) | (table["coils"] == 0)
    table["noise"] = flagged(heads, NOISE) & ~reasons["empty"]
    wanted = ~np.any([table["noise"], *reasons.values()], axis=0)
    table["calibration"] = wanted & flagged(heads, CALIBRATION, CALIBRATION_AND_IMAGING)
    table["image"] = wanted & (flagged(heads, CALIBRATION_AND_IMAGING) | ~flagged(heads, CALIBRATION))
    # The receiver's filter rolls off, so noise in its pass band is stronger than in a whole readout.
    bandwidth = number_of(header, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1
    table["dwell"][table["noise"]] /= bandwidth if 0.1 < bandwidth < 10 else 1
    return table, {kind: int(np.sum(rows & ~table["noise"])) for kind, rows in reasons.items()}


def _translate(heads: np.ndarray, header: Element, offset: np.ndarray) -> np.ndarray:
    table = np.zeros(len(heads), READOUT)
    with np.errstate(invalid="ignore"):  # a damaged float may be a signalling NaN
        for ours, theirs in FIELD_NAMES.items():
            table[ours] = heads[theirs]
        table["position"] += offset
        directions = np.stack([heads[f"{axis}_dir"] for axis in ("read", "phase", "slice")], axis=1)
        table["directions"] = image_directions(directions) if from_siemens(header) else directions
        table["dwell"] = np.where(abs(heads["sample_time_us"]) < 1e6, heads["sample_time_us"], 0)
    table["dwell"] *= 1e-6
    for counter in COUNTERS:
        table[counter] = heads["idx"][COUNTER_NAMES.get(counter, counter)]
    table["coil_set"] = _coil_sets(heads)
    if from_siemens(header) or not vendor(header):
        table["time"] = TICK * heads["acquisition_time_stamp"]
        table["trigger_time"] = TICK * heads["physiology_time_stamp"][:, 0]
    return table


def _coil_sets(heads: np.ndarray) -> np.ndarray:
    """A hash of each mask that has a bit for each channel. Many writers leave the mask empty."""
    masks = heads["channel_mask"].astype(np.uint64)
    mixed = masks * (np.uint64(0x9E3779B97F4A7C15) * np.arange(1, 2 * masks.shape[1], 2, dtype=np.uint64))
    hashes = (mixed.sum(axis=1) >> np.uint64(34)).astype(np.int32) + 1
    return np.where(np.bitwise_count(masks).sum(axis=1) == heads["active_channels"], hashes, 0)
