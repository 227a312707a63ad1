"""From an image series, or the built-in phantom, to a k-space file and the truth beside it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.compute.memory import require_memory
from recon.containers.result import ImageSeries
from recon.errors import InputError
from recon.frozen import frozen
from recon.io.images.reading import read_images
from recon.io.kspace.writing import KSPACE_SUFFIXES, write_kspace
from recon.io.output import check_output, output_suffix, save
from recon.mri.coverage import acceleration
from recon.mri.simulation.phantom import background_phase, phantom
from recon.mri.simulation.raw_scan import FINENESS, check_raw_scan, raw_scan
from recon.mri.simulation.scan import simulate
from recon.mri.trajectories.simulation import as_slab
from recon.options.mri import GRID_PATTERNS, parse_pattern
from recon.options.simulate_mri import SimulateMriOptions
from recon.pipelines.mri.simulate_relaxation import write_relaxing
from recon.pipelines.naming import naming

_SUFFIXES = (*KSPACE_SUFFIXES, ".mrd")


@frozen
class Simulated:
    """What a simulation wrote."""

    summary: str
    files: list[Path]
    """The k-space first, then whatever its format keeps beside it."""
    truth: Path


def simulate_mri(source: Path | None, output: Path, options: SimulateMriOptions) -> Simulated:
    """Write the k-space of `source` (`None`: the phantom) to `output`, and the images to `OUTPUT_truth.npy`."""
    truth_path = output.with_name(f"{output.stem}_truth.npy")
    beside = [output.with_name(f"{output.stem}_{role}{output.suffix}") for role in ("maps", "trajectory")]
    for path in (output, truth_path, *beside):
        check_output(path, [source] if source else [], suffixes=_SUFFIXES)
    options.warn_of_unused()
    write = (
        write_relaxing if options.relaxation else _write_raw if _is_raw(output, options) else _write_arrays
    )
    truth, files, scanned = write(source, output, options)
    save(ImageSeries(images=truth), truth_path)
    size = " × ".join(map(str, truth.shape))
    noise = f"SNR {options.snr:g} dB" if options.noise else "no noise"
    summary = f"{size} through {options.coils} coil{'s' * (options.coils > 1)}, {scanned}, {noise}"
    return Simulated(summary, files, truth_path)


def _is_raw(output: Path, options: SimulateMriOptions) -> bool:
    suffix, flags = output_suffix(output, _SUFFIXES), options.raw_flags()
    if flags and suffix not in (".mrd", ".h5"):
        raise InputError(f"{flags[0]} makes a scanner's raw file; end the name in .mrd or .h5", output)
    return bool(flags) or suffix == ".mrd"


def _write_arrays(
    source: Path | None, output: Path, options: SimulateMriOptions
) -> tuple[np.ndarray, list[Path], str]:
    """The truth, the files written, and a few words on the scan. Real images gain a smooth phase."""
    with naming(source):
        if source is None:
            _require_room((options.frames * (options.partitions or 1), options.size, options.size), options)
            truth = phantom(options.frames, options.size)
            truth = as_slab(truth, options.partitions) if options.partitions else truth
        else:
            images = _read(source, options)
            _require_room(images.shape, options)
            phase = 1 if np.iscomplexobj(images) else background_phase(images.shape)
            truth = (images * phase).astype(np.complex64)
        snr = options.snr if options.noise else None
        pattern = parse_pattern(options.sampling)
        kspace = simulate(truth, pattern, options.coils, snr, options.seed, options.played_delays)
    files = write_kspace(kspace if options.maps and options.coils > 1 else replace(kspace, maps=None), output)
    if kspace.data.ndim == 5:  # all partitions of a stack are sampled alike
        kspace = replace(kspace, mask=kspace.mask[:, 0], grid=kspace.grid[1:])
    return truth, files, f"{options.sampling} (acceleration {acceleration(kspace):.1f})"


def _write_raw(
    source: Path | None, output: Path, options: SimulateMriOptions
) -> tuple[np.ndarray, list[Path], str]:
    """Likewise, for ISMRMRD."""
    from recon.io.mrd_writing import write_mrd

    with naming(source):
        if source is None:
            check_raw_scan((options.frames, options.size, options.size), options)
            size = round(FINENESS * options.size) if options.realistic else options.size
            once = not (options.free_running or options.duration)
            series = abs(phantom(options.frames, size, bolus=once))
        else:
            series = _read(source, options)
            check_raw_scan(series.shape, options)
        scan = raw_scan(series, options)
    write_mrd(scan.readouts, output)
    return scan.truth, [output], f"{options.sampling} ({len(scan.beats)} readouts in {options.seconds:.3g} s)"


def _read(source: Path, options: SimulateMriOptions) -> np.ndarray:
    """The images (frame, [z,] y, x)."""
    changed = options.changed()
    if options.partitions or "frames" in changed or ("size" in changed and not options.realistic):
        raise InputError("--size, --frames and --partitions shape the built-in phantom only; leave them out")
    series = read_images(source, options)
    if series.sliced:
        raise InputError("holds several slices; give one, or name that axis z in --axes to simulate a volume")
    if not series.images.any():
        raise InputError("is zero everywhere, so there is nothing to measure")
    return series.images


def _require_room(shape: tuple[int, ...], options: SimulateMriOptions) -> None:
    pattern, pixels = parse_pattern(options.sampling), math.prod(shape[1:])
    samples = (
        pixels if pattern.name in GRID_PATTERNS else pattern.amount * max(2 * max(shape[1:]), pixels / 16)
    )
    needed = 8 * (shape[0] * (3 * options.coils * samples + 8 * pixels) + 6 * options.coils * pixels)
    require_memory(needed, "the simulation", "use fewer frames, coils or pixels")
