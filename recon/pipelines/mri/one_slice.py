"""One slice or volume, from k-space as it was read to images on the output's grid."""

from dataclasses import replace

import numpy as np

from recon.containers.kspace import KSpace, at_lines
from recon.containers.result import Misfit
from recon.errors import InputError
from recon.frozen import frozen
from recon.mri.coverage import acceleration, is_fully_sampled, warn_of_sampling
from recon.mri.encoding import predict
from recon.mri.mapping.model import Relaxation
from recon.mri.methods import solve
from recon.mri.oversampling import remove_readout_oversampling, to_output_grid
from recon.mri.sampling import draw_mask
from recon.mri.validation import hold_out, samples_in
from recon.options.mri import MriOptions, parse_pattern
from recon.pipelines.mri.attempt import best_attempt, solved
from recon.pipelines.progress import Progress
from recon.solvers.series.factors import best_factors

_FACTORED_BYTES = 250_000_000
"""A longer series has no one subspace worth storing."""
_VALIDATION_SHARE = 0.6
"""Of a slice's work under --validate: one more solve, and the two baselines."""


@frozen(kw_only=True)
class SliceResult:
    """What one slice adds to a `Result`. All images are (frame, [z,] y, x) on the output's grid."""

    images: np.ndarray
    acceleration: float
    choices: dict[str, float | int | str]
    arrays: dict[str, np.ndarray]
    history: tuple[float, ...]
    changes: tuple[float, ...]
    misfit: Misfit | None
    held_out: dict[str, float]
    """Under `--validate`, energies on the held-out samples: `data`, `noise floor` and each method's error."""
    reference: np.ndarray | None
    baseline: np.ndarray | None
    sampling: np.ndarray | None
    measured: np.ndarray
    """bool (frame,): which frames have any samples."""
    maps: np.ndarray | None
    """`Prepared.maps`, for the sets and echoes that share them."""
    own_maps: bool
    """Whether they were estimated from these frames, and so have a phase of their own."""


def reconstruct_slice(
    kspace: KSpace,
    options: MriOptions,
    rng: np.random.Generator,
    progress: Progress,
    previews: bool,
    relaxation: Relaxation | None = None,
) -> SliceResult | None:
    """Undersample if asked, prepare, validate if asked, and solve. `None` for a slice of zeros."""
    progress("preparing", 0)
    if not any(frame.any() for frame in kspace.data):
        return None
    reference = None
    if options.undersample is not None:
        kspace = remove_readout_oversampling(kspace)
        reference = None if options.reference else full_reconstruction(kspace, "--undersample")
        kspace = _undersample(kspace, options.undersample, rng)
    warn_of_sampling(kspace)
    share = 1 - _VALIDATION_SHARE * options.validate
    best = best_attempt(kspace, options, lambda part: progress("reconstructing", share * part))
    if relaxation and options.method == options.preset == "default":
        from recon.mri.mapping.trial import with_model

        modelled = with_model(
            best.kspace,
            best.outcome,
            relaxation,
            lambda part: solved(part, options)[0],
            options.strength,
            options.seed,
        )
        best = replace(best, outcome=modelled)
    kspace, prepared, outcome = best.kspace, best.prepared, best.outcome
    held_out = _validate(kspace, options, rng, progress) if options.validate else {}
    progress("reconstructing", 1)
    images, maps = best.images(), to_output_grid(prepared.maps, prepared.field_of_view, None)
    baseline = prepared.output(solve(kspace, method="zero-filled").images, best.noise) if previews else None
    return SliceResult(
        images=images,
        acceleration=acceleration(kspace),
        choices={**outcome.choices, **prepared.choices},
        arrays={"maps": maps},
        history=tuple(step.residual for step in outcome.history),
        changes=tuple(step.change for step in outcome.history),
        misfit=best.diagnosis.misfit if best.diagnosis else None,
        held_out=held_out,
        reference=reference,
        baseline=baseline,
        sampling=_sampling_preview(kspace) if previews else None,
        measured=np.asarray(kspace.mask.any((1, 2))),
        maps=prepared.maps,
        own_maps=prepared.choices.get("maps", "given") != "given",
    )


def finished(one: SliceResult, options: MriOptions) -> SliceResult:
    """`one` after the steps that need all of its frames. Its images are changed in place."""
    if options.even_intensity:
        from recon.mri.coils.shading import evening

        maps = one.arrays["maps"]
        factor = evening(one.images, maps if maps.ndim == one.images.ndim else maps[0])
        for series in (one.images, one.baseline, one.reference):
            if series is not None:
                series *= factor
    if options.align:
        _align(one)
    if "rank" not in one.choices or one.images.nbytes > _FACTORED_BYTES:
        return one
    return replace(one, arrays=best_factors(one.images, int(one.choices["rank"])) | one.arrays)


def _align(one: SliceResult) -> None:
    """Register the frames, and with them those that are shown or scored beside them."""
    from recon.solvers.series.alignment import find_alignment

    alignment = find_alignment(one.images)
    if alignment is None:
        one.choices["aligned"] = "no, for no motion was found"
        return
    for series in (one.images, one.baseline, one.reference):
        if series is not None:
            series[...] = alignment.apply(series)
    one.choices["aligned"] = f"to frame {alignment.frame}, by up to {alignment.largest_shift:.1f} pixels"


def full_reconstruction(kspace: KSpace, purpose: str) -> np.ndarray:
    """The images of fully sampled k-space: the coils combined, with no prior."""
    if not is_fully_sampled(kspace):
        raise InputError(
            f"{purpose} needs fully sampled k-space, and this is already undersampled "
            f"{acceleration(kspace):.1f} times; give images as --reference"
        )
    return best_attempt(
        kspace, MriOptions(method="zero-filled" if kspace.trajectory is None else "sense")
    ).images()


def _undersample(kspace: KSpace, pattern: str, rng: np.random.Generator) -> KSpace:
    if kspace.lines is None:
        raise InputError("--undersample needs Cartesian k-space; lower --spokes-per-frame instead")
    mask = draw_mask(parse_pattern(pattern), kspace.mask_on_grid(), rng)
    if not mask.any():
        raise InputError(f"--undersample {pattern} leaves no samples; choose a denser pattern")
    kept = at_lines(mask.reshape(len(mask), -1, kspace.grid[-1]), kspace.lines)
    return replace(kspace.keeping(kept), calibration=None)


def _validate(
    kspace: KSpace, options: MriOptions, rng: np.random.Generator, progress: Progress
) -> dict[str, float]:
    """Solve without some samples, by the chosen method and the plain ones, and see who predicts them."""
    held = hold_out(kspace, rng)
    rest, unseen = kspace.keeping(kspace.mask & ~held), samples_in(kspace.data, held)
    rivals = {method: MriOptions(method=method) for method in ("mean", "sense")}
    if kspace.data.shape[1] == 1:
        del rivals["sense"]
    energies = {"data": np.linalg.norm(unseen) ** 2}
    for done, (method, chosen) in enumerate((rivals | {options.method: options}).items()):
        progress("validating", 1 - _VALIDATION_SHARE * (1 - done / 3))
        outcome = solved(rest, chosen)[0]
        predicted = samples_in(predict(replace(kspace, mask=held), outcome.images), held)
        energies[method] = np.linalg.norm(predicted - unseen) ** 2
        if method == options.method:
            energies["noise floor"] = unseen.size * float(outcome.noise) ** 2
    return {name: float(energy) for name, energy in energies.items()}


def _sampling_preview(kspace: KSpace) -> np.ndarray:
    """What `Result.sampling` holds. A volume is seen along its readouts, as (frame, z, y)."""
    if kspace.trajectory is None:
        mask = kspace.mask_on_grid()
        return mask if mask.ndim == 3 else np.any(mask, axis=-1)
    positions = np.where(kspace.mask[..., None], kspace.trajectory, np.nan)
    return positions.reshape(len(positions), -1, 2)
