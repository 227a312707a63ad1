"""Write an image series in the format that its suffix names."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from recon.containers.result import ImageSeries, Result
from recon.errors import InputError
from recon.io.arrays.cfl import DIMENSIONS, write_cfl
from recon.io.arrays.mat import write_mat
from recon.io.arrays.npy import write_npy
from recon.io.detect import source_files
from recon.io.image_axes import image_axes
from recon.io.images.bids import sidecar_of, write_bids
from recon.io.images.derived import Derived, maps_of, phase_of

SUFFIXES = (".npy", ".h5", ".nii", ".nii.gz", ".mat", ".cfl", ".tif", ".gif")
_NIFTI = (".nii", ".nii.gz")
_SYNONYMS = {".hdf5": ".h5", ".tiff": ".tif"}


def output_suffix(path: Path, known: Sequence[str] = SUFFIXES) -> str:
    """Which of the `known` suffixes `path` has."""
    suffix = ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()
    suffix = _SYNONYMS.get(suffix, suffix)
    if suffix not in known or (suffix == ".cfl" and path.suffix != suffix):
        raise InputError(f"the suffix names no output format; end the name in {', '.join(known)}", path)
    return suffix


def check_output(
    path: Path, sources: Iterable[Path], dicom: bool = False, suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuse, before any work, an output that has no format, cannot be written, or would replace an input."""
    path = Path(path)
    is_tiff = not dicom and output_suffix(path, suffixes) == ".tif"
    written = [one for one in source_files(path) if os.path.exists(one)]
    endangered = sources if written or is_tiff else ()  # finding their linked files takes a while
    for source in (one for named in endangered for one in source_files(Path(named)) if os.path.exists(one)):
        if any(
            one.samefile(source) or (dicom and source.resolve().is_relative_to(one.resolve()))
            for one in written
        ):
            raise InputError(f"this output would replace the input {source}; choose another name", path)
        if is_tiff and source.resolve() == path.resolve().parent:
            raise InputError(f"would pass for one of the images in {source}; write it elsewhere", path)
    if dicom:
        from recon.io.images.dicom_writer import check_dicom_folder

        check_dicom_folder(path)
    elif not all(one.is_file() for one in written):
        raise InputError("exists and is not a plain file; choose another name", path)
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot be written: {folder} is not a writable folder; choose another place", path)


def save(series: ImageSeries, path: Path, dicom: bool = False, phase: bool | None = None) -> list[Path]:
    """Write `series` to `path`, whole or not at all: a folder with `dicom`, else by suffix.

    A result's parameter maps go with it, and so does the `phase` where the format holds only magnitudes: by
    default, if the result was made with that option. Returns the files or folders, `path` first.
    """
    path, result = Path(path), series if isinstance(series, Result) else None
    sources = result.sources if result else ()
    check_output(path, sources, dicom)
    if phase is None:
        phase = bool(result and result.options.get("phase"))
    suffix = "" if dicom else output_suffix(path)
    derived = maps_of(result) if result and suffix not in (".h5", ".mat") else []
    if phase and (dicom or suffix in _NIFTI):
        derived.append(phase_of(series))
    if dicom:
        from recon.io.images.dicom_writer import write_dicom

        write_dicom(series, path, derived)
        return [path, *(path / one.label for one in derived)]
    beside = {_beside(path, one): one for one in derived}
    for other in beside:
        check_output(other, sources)
        if suffix in _NIFTI:
            check_output(sidecar_of(other), sources, suffixes=(".json",))
    _write(series, path, phase or bool(result and result.kind == "phaseless"))
    for other, one in beside.items():
        if suffix in _NIFTI:
            write_bids(one, other)
        else:
            _write(one.series, other)
    return [path, *beside]


def labelled(path: Path, label: str) -> Path:
    """Where something that goes with `path` is written: cine.nii.gz becomes cine_set1.nii.gz."""
    ending = path.name[-7:] if path.name.lower().endswith(".nii.gz") else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}_{label}{ending}") if label else path


def _beside(path: Path, derived: Derived) -> Path:
    """Where `derived` goes. Only NIfTI is in BIDS's seconds, so other names say their unit."""
    suffix = output_suffix(path)
    if derived.label == "part-phase" and "part-mag" in path.name:
        return path.with_name(path.name.replace("part-mag", "part-phase"))
    unit = "_ms" if derived.unit == "ms" and suffix not in _NIFTI else ""
    return labelled(path.with_suffix(".tif") if suffix == ".gif" else path, derived.label + unit)


def _write(series: ImageSeries, path: Path, with_phase: bool = False) -> None:
    axes = image_axes(series.images.ndim, series.sliced)
    match output_suffix(path):
        case ".npy":
            write_npy(series.images, path)
        case ".cfl":
            write_cfl(series.images, [DIMENSIONS[name] for name in axes], path)
        case ".mat":
            parameters = series.parameters if isinstance(series, Result) else {}
            arrays = {"images": series.images} | {f"fit_{name}": one for name, one in parameters.items()}
            write_mat(arrays, {"images": ",".join(axes)} if len(axes) > 3 else {}, path)
        case ".h5":
            from recon.io.result_file import write_result

            write_result(series, path)
        case ".tif":
            from recon.io.images.tiff import write_tiff

            write_tiff(series, path, with_phase)
        case ".gif":
            from recon.io.images.gif import write_gif

            write_gif(series, path, with_phase)
        case _:
            from recon.io.images.nifti import write_nifti

            write_nifti(series, path)
