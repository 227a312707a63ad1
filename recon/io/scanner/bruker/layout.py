"""How the readouts lie in the data file, and the counters of each.

From the fastest loop to the slowest: the lines of one segment or echo train, the objects (slices, echoes
and cine frames, in `ACQ_obj_order`), averages, the segments, further averages, repetitions.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from recon.containers.readouts import READOUT, Samples
from recon.errors import InputError, warn
from recon.frozen import frozen
from recon.io.arrays.stored import damaged, reading
from recon.io.scanner.bruker.parameters import Parameters

_NUMBER_TYPES = {"GO_32BIT_SGN_INT": "i4", "GO_16BIT_SGN_INT": "i2", "GO_32BIT_FLOAT": "f4"}
_KILOBLOCK = 1024


@frozen(kw_only=True)
class Storage:
    """A data file: blocks of equal size, each with the samples of one readout from every receiver."""

    path: Path
    dtype: np.dtype
    coils: int
    samples: int
    block: int

    def read(self, rows: np.ndarray) -> Iterator[Samples]:
        """The samples of some `READOUT`s."""
        with reading(self.path, "Bruker"), self.path.open("rb") as file:
            for address in rows["address"].tolist():
                file.seek(address * self.block)
                parts = np.frombuffer(file.read(self.block), self.dtype, 2 * self.coils * self.samples)
                with np.errstate(all="ignore"):  # what overflows is refused as non-finite
                    values = parts.astype(np.float32)
                yield values.view(np.complex64).reshape(self.coils, -1), None


def find_storage(path: Path, parameters: Parameters) -> Storage:
    """Only `fid` pads its blocks. A job states the length of its readouts first."""
    is_job, job = path.name != "fid", parameters.word("ACQ_jobs")
    length = int(job) if is_job and job.isdecimal() else parameters.count("ACQ_size")
    if length < 4 or length % 2:
        raise parameters.wrong("ACQ_jobs" if is_job else "ACQ_size")
    code = _NUMBER_TYPES.get(parameters.word("GO_raw_data_format"))
    if is_job and parameters.words("ACQ_ScanPipeJobSettings")[1:2] == ["STORE_64bit_float"]:
        code = "f8"
    code = code or ("i2" if parameters.word("ACQ_word_size") == "_16_BIT" else "i4")
    dtype = np.dtype((">" if parameters.word("BYTORDA") == "big" else "<") + code)
    selected = parameters.words("ACQ_ReceiverSelect").count("Yes")
    coils = selected if is_job and selected else parameters.count("PVM_EncNReceivers")
    block = length * coils * dtype.itemsize
    if not is_job and parameters.word("GO_block_size") == "Standard_KBlock_Format":
        block += -block % _KILOBLOCK
    return Storage(path=path, dtype=dtype, coils=coils, samples=length // 2, block=block)


def count_readouts(storage: Storage, parameters: Parameters) -> np.ndarray:
    """A `READOUT` for each block, with its counters. Lines and partitions count from k = 0, with a sign."""
    objects, repetitions = parameters.count("NI"), parameters.count("NR")
    size = storage.path.stat().st_size
    steps, inner, outer = _loops(storage, parameters, objects * repetitions, size)
    train = parameters.count("ACQ_phase_factor")
    if len(steps) % train:
        raise parameters.wrong("ACQ_phase_factor")
    table = np.zeros(size // storage.block, READOUT)
    table["address"], table["image"] = np.arange(len(table)), True
    table["coils"], table["samples"] = storage.coils, storage.samples
    loops = (repetitions, outer, len(steps) // train, inner, objects, train)
    table["repetition"], late, segment, early, place, within = np.unravel_index(table["address"], loops)
    table["average"] = late * inner + early
    table["partition"], table["line"] = steps[segment * train + within].T
    _count_objects(table, object_order(parameters)[place], parameters)
    return table


def object_order(parameters: Parameters) -> np.ndarray:
    """The number of the image that is measured at each place of the loop over objects."""
    order, objects = parameters.numbers("ACQ_obj_order").astype(int), parameters.count("NI")
    if len(order) != objects or not np.array_equal(np.sort(order), np.arange(objects)):
        raise parameters.wrong("ACQ_obj_order")
    if objects % parameters.count("NSLICES"):
        raise parameters.wrong("NSLICES")
    return order


def _count_objects(table: np.ndarray, numbers: np.ndarray, parameters: Parameters) -> None:
    """Images are numbered by slice, then cine frame, then echo, then what else there is: flow encodings."""
    slices = parameters.count("NSLICES")
    left, counts = parameters.count("NI") // slices, []
    for names in (("PVM_NMovieFrames", "ACQ_n_movie_frames"), ("PVM_NEchoImages", "ACQ_n_echo_images")):
        counts.append(count if left % (count := parameters.count(*names)) == 0 else 1)
        left //= counts[-1]
    table["slice"], table["phase"], table["contrast"], table["set"] = np.unravel_index(
        numbers, (slices, *counts, left)
    )


def _loops(storage: Storage, parameters: Parameters, images: int, size: int) -> tuple[np.ndarray, int, int]:
    """The steps of an image, and the averages inside and outside their loop, that account for `size` bytes.

    Averages are added up before they are stored, unless a job keeps them.
    """
    lists = list(_step_lists(parameters, size // storage.block))
    if not lists:
        raise parameters.wrong("PVM_EncSteps1")
    for averages in ((1, 1), (parameters.count("NA"), parameters.count("NAE"))):
        for steps in lists:
            if images * len(steps) * math.prod(averages) * storage.block == size:
                return steps, *averages
    planned = images * len(lists[0]) * storage.block
    sizes = f"its parameters describe {planned:,} bytes, and it holds {size:,}"
    if size > planned:
        cause = f"the method {parameters.word('Method')} stores readouts in a way that recon does not know"
        raise InputError(f"{cause}: {sizes}; sort them into an array or an ISMRMRD file", storage.path)
    stopped = parameters.word("ACQ_completed") == "No"
    if not stopped or size < planned / parameters.count("NR"):
        raise damaged(storage.path, "Bruker", sizes)
    warn(f"the scan was stopped early: it holds {size / planned:.0%} of its readouts")
    return lists[0], 1, 1


def _step_lists(parameters: Parameters, blocks: int) -> Iterator[np.ndarray]:
    """Each list of (partition, line) that the parameters give, in the order of measurement."""
    is_volume = parameters.count("ACQ_dim") == 3
    lines, partitions = (parameters.numbers(f"PVM_EncGenSteps{axis}") for axis in (1, 2))
    if len(lines) and (len(lines) == len(partitions) or not is_volume):
        yield np.stack([partitions if is_volume else 0 * lines, lines], axis=1).round().astype(int)
    stated = [parameters.numbers(f"PVM_EncSteps{axis}") for axis in (1, 2)]
    # A method with an order of its own may set only the gradients, as shares of the largest step.
    matrix = np.resize(parameters.numbers("PVM_EncMatrix"), 3)
    played = [parameters.numbers(f"ACQ_spatial_phase_{axis}") * (matrix[axis] // 2) for axis in (1, 2)]
    for lines, partitions in (stated, played):
        partitions = partitions if is_volume else np.zeros(1)
        if 0 < len(lines) * len(partitions) <= max(2**16, 64 * blocks):
            pairs = np.stack(np.meshgrid(partitions, lines, indexing="ij"), axis=-1)
            yield pairs.reshape(-1, 2).round().astype(int)
