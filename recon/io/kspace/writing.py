"""Write k-space so that `open_kspace` reads it back with no options."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from recon.containers.kspace import KSpace
from recon.errors import InputError
from recon.io.arrays.cfl import DIMENSIONS, read_sections, write_cfl
from recon.io.arrays.mat import write_mat
from recon.io.arrays.npy import write_npy, write_npz
from recon.io.arrays.stored import require_version
from recon.io.listing import list_arrays
from recon.io.output import output_suffix

FORMAT_VERSION = 1
KSPACE_SUFFIXES = (".h5", ".npz", ".mat", ".cfl", ".npy")


def write_kspace(kspace: KSpace, path: Path, extra: Mapping[str, np.ndarray] | None = None) -> list[Path]:
    """Write the data with their maps, mask and trajectory, and return the files written.

    Beside a .cfl or .npy go `NAME_maps` and `NAME_trajectory`. A .npy cannot name them: they need options.
    The other formats also hold the `extra` arrays.
    """
    path = Path(path)
    suffix = output_suffix(path, KSPACE_SUFFIXES)
    if suffix == ".cfl":
        return _write_bart(kspace, path)
    arrays, axes = _named_arrays(kspace)
    if suffix == ".npy":
        files = {role: _beside(path, role) for role in ("maps", "trajectory") if role in arrays} | {
            "kspace": path
        }
        for role, file in files.items():
            write_npy(arrays[role], file)
        return list(files.values())[::-1]
    arrays |= extra or {}
    if suffix == ".h5":
        from recon.io.arrays.hdf5 import write_hdf5

        write_hdf5(arrays, axes, {"recon_kind": "kspace", "format_version": FORMAT_VERSION}, path)
    else:
        write = write_npz if suffix == ".npz" else write_mat
        write(arrays | {"recon_format_version": np.array(FORMAT_VERSION)}, axes, path)
    return [path]


def check_version(path: Path, format: str) -> None:
    """Refuse k-space that a newer recon wrote."""
    version: object = None
    if format == "cfl":
        version = read_sections(path).get("recon format version")
    elif format == "hdf5":
        from recon.io.arrays.hdf5 import open_hdf5

        with open_hdf5(path) as file:
            version = file.attrs.get("format_version") if "recon_kind" in file.attrs else None
    elif stored := list_arrays(path).get("recon_format_version"):
        version = stored.read(()).flat[0]
    if version is not None:
        require_version(version, FORMAT_VERSION, path)


def _named_arrays(kspace: KSpace) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    space = "z,y,x" if len(kspace.grid) == 3 else "y,x"
    arrays, axes = {"kspace": kspace.data_on_grid()}, {"kspace": f"time,coil,{space}"}
    if not np.array_equal(kspace.mask, kspace.data.any(axis=1)):
        arrays["mask"], axes["mask"] = kspace.mask_on_grid(), f"time,{space}"
    if kspace.maps is not None:
        arrays["maps"], axes["maps"] = kspace.maps, f"coil,{space}"
    if kspace.trajectory is not None:
        arrays["trajectory"] = kspace.trajectory[..., 1] + 1j * kspace.trajectory[..., 0]
        arrays["grid"], axes["trajectory"] = np.array(kspace.grid[-2:]), "time,y,x"
    return arrays, axes


def _write_bart(kspace: KSpace, path: Path) -> list[Path]:
    """Off the grid, BART has samples and readouts on dimensions 1 and 2, and ±N/2 at the edge."""
    if kspace.data.ndim == 5:
        raise InputError(
            "BART's layout has no axis for the partitions of a stack; write .h5, .npz or .mat", path
        )
    space = [2, 1, 0][-len(kspace.grid) :]
    time, coil = DIMENSIONS["time"], DIMENSIONS["coil"]
    sections, companions = {"recon format version": str(FORMAT_VERSION)}, {}
    if kspace.maps is not None:
        companions["maps"] = kspace.maps, [coil, *space]
    if kspace.trajectory is not None:
        kx_ky = (kspace.trajectory * kspace.grid)[..., ::-1]
        companions["trajectory"] = np.pad(kx_ky, [(0, 0)] * 3 + [(0, 1)]), [time, 2, 1, 0]
        sections["recon grid"], space = " ".join(map(str, kspace.grid)), [2, 1]
    for role, (array, dimensions) in companions.items():
        write_cfl(array, dimensions, _beside(path, role))
        sections[f"recon {role}"] = _beside(path, role).name
    write_cfl(kspace.data_on_grid(), [time, coil, *space], path, sections)
    return [path, *(_beside(path, role) for role in companions)]


def _beside(path: Path, role: str) -> Path:
    return path.with_stem(f"{path.stem}_{role}")
