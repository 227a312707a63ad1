"""Cut a sketch or a k-space file into shards of consecutive frames."""

import glob
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from recon.containers.geometry import Geometry
from recon.containers.kspace import KSpace, MriScan
from recon.containers.sketch import Sketch
from recon.errors import InputError, warn
from recon.io.detect import detect
from recon.io.kspace.opening import open_kspace
from recon.io.kspace.writing import write_kspace
from recon.io.output import check_output
from recon.io.sketch_file import open_sketch, write_sketch
from recon.mri.oversampling import remove_readout_oversampling
from recon.mri.prepare import prepare
from recon.mri.trajectories.calibration import calibrate_trajectory, on_grid
from recon.options.sketch import ShardOptions
from recon.pipelines.batch.companions import stem_of
from recon.pipelines.naming import naming

WriteShard = Callable[[slice, Path], object]


def cut_into_shards(path: Path, folder: Path, options: ShardOptions) -> Iterator[tuple[Path, slice]]:
    """Write `folder`/NAME_1.h5 and so on. Yields each file with the frames that it holds."""
    content = open_sketch(path) if detect(path).kind == "sketch" else open_kspace(path, options)
    if isinstance(content, Sketch):
        (slices, frames, _), sources = content.measurements.shape, [path]
    else:
        slices, frames, sources = (
            content.series[0].slices,
            content.series[0].shape[0],
            [path, *content.sources],
        )
    if options.shards > frames:
        raise InputError(f"its {frames} frames cannot fill {options.shards} shards; lower --shards", path)
    if (options.slice is None and slices > 1) or (options.slice or 0) >= slices:
        raise InputError(f"a shard holds one slice; choose it with --slice, from 0 to {slices - 1}", path)
    digits = len(str(options.shards))
    outputs = [folder / f"{stem_of(path)}_{number + 1:0{digits}}.h5" for number in range(options.shards)]
    for output in outputs:
        check_output(output, sources)
    for other in sorted(set(folder.glob(f"{glob.escape(stem_of(path))}_*.h5")) - set(outputs)):
        if other.stem.removeprefix(f"{stem_of(path)}_").isdecimal():
            cause = "would stay beside the new shards, and pass for one of them"
            raise InputError(f"{cause}; remove the earlier shards, or choose another folder", other)
    with naming(path):
        index = options.slice or 0
        if isinstance(content, Sketch):
            write = _sketch_writer(content, index)
        else:
            write = _mri_writer(content, index, options.gradient_delays)
    ends = (frames * part // options.shards for part in range(options.shards + 1))
    for output, (start, stop) in zip(outputs, pairwise(ends)):
        write(slice(start, stop), output)
        yield output, slice(start, stop)


def without_delays(kspace: KSpace, gradient_delays: str) -> KSpace:
    """`kspace` with its trajectory corrected, but still on its own grid, which all shards must share."""
    if kspace.trajectory is None:
        return kspace
    corrected = on_grid(calibrate_trajectory(kspace, gradient_delays)[0], kspace.grid)
    return replace(kspace, data=corrected.data, mask=corrected.mask, trajectory=corrected.trajectory)


def _sketch_writer(sketch: Sketch, index: int) -> WriteShard:
    centres = sketch.geometry.centres
    geometry: Geometry = replace(sketch.geometry, centres=centres and centres[index : index + 1])

    def write(frames: slice, path: Path) -> None:
        design = replace(sketch.design, first_frame=sketch.design.first_frame + frames.start)
        measurements = sketch.measurements[index, frames, None]
        write_sketch(path, design, measurements, len(measurements), geometry)

    return write


def _mri_writer(scan: MriScan, index: int, gradient_delays: str) -> WriteShard:
    """All shards get the same coil maps. If the file has none, they are estimated from all its frames."""
    if len(scan.series) > 1:
        warn(f"only the first of the file's {len(scan.series)} series goes into the shards")
    kspace = remove_readout_oversampling(without_delays(scan.series[0].read_slice(index), gradient_delays))
    if kspace.weights is not None:
        warn("a shard cannot hold the weights that gating gave the readouts, so all of them count alike")
    if kspace.off_resonance is not None:
        warn("a shard cannot hold the field map; give --field-map and --dwell-time to `recon federate`")
    maps = prepare(kspace, virtual_coils=kspace.data.shape[1], map_sets=1)[1].maps
    if scan.series[0].image_shape != kspace.grid:
        warn(f"the shards keep the encoded grid {kspace.grid}, not the scan's {scan.series[0].image_shape}")

    def write(frames: slice, path: Path) -> None:
        write_kspace(replace(kspace.frames(frames), maps=maps), path)

    return write
