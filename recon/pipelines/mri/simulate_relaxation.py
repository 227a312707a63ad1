"""`recon simulate mri --relaxation`: k-space that carries its delays, and the true map beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from recon.compute.memory import require_memory
from recon.errors import InputError, warn
from recon.io.arrays.npy import write_npy
from recon.io.kspace.writing import KSPACE_SUFFIXES, write_kspace
from recon.io.output import check_output, output_suffix
from recon.mri.coverage import acceleration
from recon.mri.mapping.phantom import USUAL_DELAYS, relaxing_phantom
from recon.mri.simulation.scan import simulate
from recon.options.mapping import parse_delays
from recon.options.mri import parse_pattern
from recon.options.simulate_mri import SimulateMriOptions
from recon.pipelines.mri.mapping import DELAYS_KEY

_FITS = {"echoes": "--fit t2", "saturation": "--fit t1 --preparation saturation"}
_SMALLEST = 32
"""Pixels across. In fewer, the vials and the lesion run into each other."""


def write_relaxing(
    source: Path | None, output: Path, options: SimulateMriOptions
) -> tuple[np.ndarray, list[Path], str]:
    """The true series, the files written, and a few words on the scan."""
    assert options.relaxation is not None
    _check(source, options)
    kind, suffix = options.relaxation, output_suffix(output, KSPACE_SUFFIXES)
    map_path = output.with_name(f"{output.stem}_truth_{'t2' if kind == 'echoes' else 't1'}_ms.npy")
    check_output(map_path, [])
    delays = parse_delays(options.delays) if options.delays else USUAL_DELAYS[kind]
    needed = 8 * len(delays) * options.size**2 * (3 * options.coils + 8)
    require_memory(needed, "the simulation", "use fewer delays, coils or pixels")

    phantom = relaxing_phantom(kind, options.size, delays)
    snr = options.snr if options.noise else None
    pattern = parse_pattern(options.sampling)
    kspace = simulate(phantom.images, pattern, options.coils, snr, options.seed, options.played_delays)
    stored = kspace if options.maps and options.coils > 1 else replace(kspace, maps=None)
    files = write_kspace(stored, output, {DELAYS_KEY: np.array(delays, float)})
    write_npy(phantom.times, map_path)
    if suffix in (".cfl", ".npy"):
        warn(f"a {suffix} file holds no delays; give --delays {','.join(f'{delay:g}' for delay in delays)}")
    sampled = f"{options.sampling} (acceleration {acceleration(kspace):.1f})"
    return phantom.images, [*files, map_path], f"{kind} for {_FITS.get(kind, '--fit t1')}, {sampled}"


def _check(source: Path | None, options: SimulateMriOptions) -> None:
    if source is not None:
        raise InputError("images do not say how they relax; leave them out, or --relaxation", source)
    if flags := options.raw_flags():
        raise InputError(f"the phantom that relaxes lies still in an ideal scanner; leave out {flags[0]}")
    if options.partitions:
        raise InputError("the phantom that relaxes is one slice; leave out --partitions")
    if "frames" in options.changed():
        raise InputError("a phantom that relaxes has one frame for each of --delays; leave out --frames")
    if options.size < _SMALLEST:
        raise InputError(f"the phantom that relaxes needs a --size of at least {_SMALLEST}")
