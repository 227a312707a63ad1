"""Which arrays of a file are k-space, maps, mask and trajectory, and the layouts whose axes are known."""

import dataclasses
import re
from collections.abc import Iterable
from pathlib import Path

from recon.errors import InputError
from recon.frozen import frozen
from recon.io.arrays.axes import Names
from recon.io.arrays.cfl import read_sections
from recon.io.arrays.stored import StoredArray, damaged
from recon.io.listing import KSPACE_KEYS, list_arrays, named, pick_array
from recon.options.reading import KSpaceOptions

_CMRXRECON_KEY = re.compile(r"kspace(_single)?_(full|sub(\d+))|kus")
_CMRXRECON_STILLS = re.compile(r"blackblood|T[12]w|lge_[sl]ax\w*")
"""Its scans without time, whose fourth axis is slices."""
COMPANION_KEYS = {
    "maps": (
        *("maps", "b1", "sens", "smaps", "csm", "mps"),
        *("coil_maps", "sens_maps", "sensitivities", "sensitivity_maps"),
    ),
    "mask": ("mask", "sampling_mask"),
    "trajectory": ("trajectory", "traj", "ktraj", "k"),
}


@frozen(kw_only=True)
class Companions:
    """What goes with the k-space: named by an option, or found with it."""

    maps: StoredArray | None = None
    mask: StoredArray | None = None
    trajectory: StoredArray | None = None
    grid: tuple[int, ...] | None = None
    """(y, x) of a non-Cartesian scan, where the file states it."""


@frozen(kw_only=True)
class Layout:
    """The arrays of a k-space file."""

    data: StoredArray
    companions: Companions
    name: str = ""
    """Of a published layout: CMRxRecon, L+S or GRASP."""
    axes: Names | None = None
    """The axes that the published layout has."""


def given_companions(options: KSpaceOptions) -> Companions:
    """The arrays in the files that --maps, --mask and --trajectory name."""
    paths = {role: path for role in COMPANION_KEYS if (path := getattr(options, role))}
    if options.trajectory:
        from recon.io.trajectories.placing import is_described

        if is_described(options):
            del paths["trajectory"]
    arrays: dict = {role: _companion_file(path, role) for role, path in paths.items()}
    return Companions(**arrays)


def find_layout(path: Path, format: str, options: KSpaceOptions) -> Layout:
    """Pick the k-space and its companions. Options override what the file has."""
    arrays = list_arrays(path)
    data = _pick_kspace(arrays, options.key)
    found = _header_companions(path) if format == "cfl" else _inner_companions(arrays, data)
    published = _published_layout(data, found) if format == "mat" and data.axes is None else None
    name, axes = published or ("", None)
    if name == "CMRxRecon" and not (options.mask or found.mask):
        found = dataclasses.replace(found, mask=_cmrxrecon_mask(data))
    given = {role: stored for role, stored in vars(given_companions(options)).items() if stored}
    return Layout(data=data, companions=dataclasses.replace(found, **given), name=name, axes=axes)


def _pick_kspace(arrays: dict[str, StoredArray], key: str | None) -> StoredArray:
    others = [stored.key for names in COMPANION_KEYS.values() for stored in named(arrays, names)]
    possible = {name: stored for name, stored in arrays.items() if stored.is_complex and name not in others}
    if not key and not any(stored.is_complex for stored in arrays.values()):
        data = max(arrays.values(), key=lambda stored: stored.size)
    else:
        data = pick_array(arrays if key or not possible else possible, key, KSPACE_KEYS)
    if not data.is_complex:
        in_parts = data.shape[-1:] == (2,) or any("imag" in re.split(r"[\W_]", name) for name in arrays)
        advice = "if these are images, `recon simulate mri` makes k-space from them"
        advice = "join its real and imaginary parts in one complex array" if in_parts else advice
        raise InputError(f"{data} is real, and k-space is complex; {advice}", data.path)
    return data


def _companion_file(path: Path, role: str) -> StoredArray:
    arrays = list_arrays(path)
    usual = [*COMPANION_KEYS[role], *(key for key in arrays if re.fullmatch(rf"{role}\d+", key))]
    return pick_array(arrays, None, usual, advice=f"name the right one {role!r}, or save it by itself")


def _inner_companions(arrays: dict[str, StoredArray], data: StoredArray) -> Companions:
    """Arrays with a usual name in the same group or structure as the k-space."""
    group = data.key.removesuffix(data.name)
    siblings = {stored.name: stored for stored in arrays.values() if stored.key == group + stored.name}
    planes = {key: stored for key, stored in siblings.items() if stored is not data and stored.size > 2}
    found: dict = {}
    for role, names in COMPANION_KEYS.items():
        if matches := named(planes, names):
            advice = f"say which holds the {role} by saving it in a file for --{role}"
            found[role] = pick_array({stored.key: stored for stored in matches}, advice=advice)
    if "grid" in siblings and siblings["grid"].size == 2:
        found["grid"] = _grid(map(str, siblings["grid"].read(()).ravel()), data.path)
    return Companions(**found)


def _header_companions(path: Path) -> Companions:
    """`write_kspace` names the files that go with a BART pair in sections of its header."""
    sections = read_sections(path)
    names = {role: sections.get(f"recon {role}") for role in COMPANION_KEYS}
    found: dict = {
        role: _companion_file(path.parent / Path(name).name, role) for role, name in names.items() if name
    }
    if "recon grid" in sections:
        found["grid"] = _grid(sections["recon grid"].split(), path)
    return Companions(**found)


def _grid(words: Iterable[str], path: Path) -> tuple[int, ...]:
    sizes = [int(word) if word.isdecimal() else 0 for word in (word.removesuffix(".0") for word in words)]
    if len(sizes) != 2 or min(sizes) < 2:
        raise damaged(path, "k-space", "its grid is not two sizes")
    return tuple(sizes)


def _published_layout(data: StoredArray, found: Companions) -> tuple[str, Names] | None:
    dimensions = len(data.shape)
    if match := _CMRXRECON_KEY.fullmatch(data.key):
        axes = ("x", "y", "slice", "time") if match[1] else ("x", "y", "coil", "slice", "time")
        return ("CMRxRecon", axes[:dimensions]) if dimensions <= len(axes) else None
    if data.key == "kspace" and 3 <= dimensions <= 5 and _lies_in_cmrxrecon(data.path):
        return "CMRxRecon", ("x", "y", "coil", "slice", "time")[:dimensions]
    if found.trajectory and found.trajectory.name == "k" and found.trajectory.is_complex:
        is_grasp = data.shape[:2] == found.trajectory.shape and dimensions <= 3
        return ("GRASP", ("x", "y", "coil")[:dimensions]) if is_grasp else None
    if data.name == "kdata" and found.maps and found.maps.name == "b1" and dimensions in (3, 4):
        is_l_plus_s = found.maps.shape == data.shape[:2] + data.shape[3:]
        return ("L+S", ("x", "y", "time", "coil")[:dimensions]) if is_l_plus_s else None
    return None


def _lies_in_cmrxrecon(path: Path) -> bool:
    """The array's name, `kspace` since 2025, shows nothing: its folder, its table or the file's name must."""
    has_table = path.with_name(f"{path.stem}_info.csv").is_file()
    return has_table or "FullSample" in path.absolute().parts or bool(_CMRXRECON_STILLS.fullmatch(path.stem))


def _cmrxrecon_mask(data: StoredArray) -> StoredArray | None:
    """Undersampled `NAME.mat` has `NAME_mask.mat` beside it; `NAME_kus_X.mat` has `NAME_mask_X.mat`.

    The second kind may lie in a twin of the folder, with `Mask_Task` for `UnderSample_Task`, or in `Mask_TaskAll`.
    """
    if data.key.endswith("_full") or data.key == "kspace":
        return None
    stem, folder = data.path.stem, data.path.parent
    name = f"{stem.replace('_kus', '_mask')}.mat" if "_kus" in stem else f"{stem}_mask.mat"
    twin = Path(str(folder.absolute()).replace("UnderSample_Task", "Mask_Task"))
    shared = Path(re.sub(r"UnderSample_Task\w*", "Mask_TaskAll", str(folder.absolute())))
    path = next((place / name for place in (folder, twin, shared) if (place / name).is_file()), None)
    if path is None:
        return None
    own_key = "mask" + data.key.partition("_sub")[2]
    return list_arrays(path).get(own_key) or _companion_file(path, "mask")
