from dataclasses import fields

import numpy as np
import pytest
import scipy.io
import tifffile

from recon.errors import ReconWarning
from recon.io.exposures.opening import describe_phaseless, open_phaseless, write_phaseless
from recon.options.phaseless import StackOptions
from tests.phaseless_files import (
    GRID,
    LEDS,
    MICROSCOPE,
    SCAN,
    cxi,
    exposures,
    opened,
    ptylab_microscope,
    ptylab_scan,
    write_hdf5,
)

FAR_PIXEL = 1e-10 * 2.0 / (np.array([16, 20]) * 1e-4)


def assert_same(one, other):
    assert type(one) is type(other)
    for field in fields(one):
        first, second = getattr(one, field.name), getattr(other, field.name)
        if isinstance(first, np.ndarray | float):
            np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-15)
        elif field.name != "sources":
            assert first == second


def tiff_folder(path, images, first=1):
    path.mkdir()
    for number, image in enumerate(images, first):
        tifffile.imwrite(path / f"led{number}.tif", image)
    return path


WRITERS = {
    "folder": tiff_folder,
    "a.tif": tifffile.imwrite,
    "a.npy": np.save,
    "a.npz": lambda path, images: np.savez(path, images=images, other=np.ones((16, 20))),
    "a.mat": lambda path, images: scipy.io.savemat(path, {"images": np.moveaxis(images, 0, 2), "z": 1.0}),
    "a.h5": lambda path, images: write_hdf5(path, {"camera/images": images}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_stack_in_its_stored_type(tmp_path, name):
    WRITERS[name](tmp_path / name, exposures())
    stack = opened(tmp_path / name, MICROSCOPE + GRID)
    assert_same(stack, opened(ptylab_microscope(tmp_path / "ptylab.hdf5")))
    assert (stack.intensities.dtype, stack.pixel_size) == (np.uint16, 6.5e-6 / 4)
    np.testing.assert_array_equal(stack.intensities, exposures())


def test_the_blood_smear_reads_the_same_from_both_files(shared_data, tmp_path):
    (tmp_path / "optics.toml").write_text(
        'wavelength = "532 nm"\nNA = 0.1\npixel_size = "1.845 um"\nvalues = "amplitudes"\n[leds]\n'
        'height = "91.5379 mm"\ngrid = 15\npitch = "4 mm"\norder = "spiral"\noffset = ["0.35 mm", 0]\n'
    )
    folder, options = shared_data / "fpm-blood", StackOptions(optics=tmp_path / "optics.toml")
    original = open_phaseless(folder / "bloodsmear_green.mat", options)
    assert_same(original, open_phaseless(folder / "bloodsmear_green_ptylab.hdf5"))


def test_a_folder_keeps_its_dark_frame_apart_and_follows_the_names_in_a_table(tmp_path):
    folder = tiff_folder(tmp_path / "folder", exposures())
    tifffile.imwrite(folder / "dark.tif", np.stack([np.full((16, 20), level, "u2") for level in (4, 7)]))
    (folder / "._led1.tif").write_bytes(b"left by macOS")
    lines = [f"led{index + 1}.tif,{1e3 * x},{1e3 * y}" for index, (y, x) in enumerate(LEDS)]
    (tmp_path / "leds.csv").write_text("\n".join(["file,x (mm),y (mm)", *sorted(lines)]))
    stack = opened(folder, MICROSCOPE + "positions = 'leds.csv'\ndark = 'folder\\dark.tif'")
    np.testing.assert_allclose(stack.leds, LEDS)
    assert (stack.dark == 5.5).all()
    assert {folder / "dark.tif", folder / "led12.tif", tmp_path / "leds.csv"} < set(stack.sources)


def test_a_gap_in_the_numbering_is_reported(tmp_path):
    folder = tiff_folder(tmp_path / "folder", exposures(13))
    (folder / "led5.tif").unlink()
    with pytest.warns(ReconWarning, match="from led4.tif to led6.tif"):
        opened(folder, MICROSCOPE + GRID)


def test_a_wrong_led_order_is_reported(tmp_path):
    images = exposures(49)
    images[:9] *= 20
    np.save(tmp_path / "a.npy", images)
    opened(tmp_path / "a.npy", MICROSCOPE + 'grid = 7\npitch = "4 mm"\norder = "spiral"')
    with pytest.warns(ReconWarning, match="not the brightest"):
        opened(tmp_path / "a.npy", MICROSCOPE + 'grid = 7\npitch = "4 mm"\norder = "raster"')


def test_a_film_repeats_its_leds_and_matlab_counts_frames_last(tmp_path):
    film = exposures(24).reshape(2, 12, 16, 20)
    scipy.io.savemat(tmp_path / "a.mat", {"film": film.transpose(2, 3, 1, 0)})
    stack = opened(tmp_path / "a.mat", MICROSCOPE + GRID + 'exposures_per_frame = 6\nframe_time = "50 ms"')
    np.testing.assert_array_equal(stack.intensities, exposures(24))
    np.testing.assert_allclose(stack.leds, [*LEDS, *LEDS])
    assert (stack.frame.tolist(), stack.frame_time) == (np.repeat(range(4), 6).tolist(), 0.05)


def test_the_optics_file_overrides_and_moves(tmp_path):
    path = ptylab_microscope(tmp_path / "a.h5", NA=None, encoder=LEDS.T * 1e3, frame=np.arange(12) // 6 + 1.0)
    stack = opened(path, 'NA = 0.2\nwavelength = 6.3e-7\nunit = "mm"\nrotation = 90\noffset = ["1 mm", 0]')
    assert (stack.numerical_aperture, stack.wavelength, stack.frames) == (0.2, 6.3e-7, 2)
    np.testing.assert_allclose(stack.leds, LEDS[:, ::-1] * (-1, 1) + (1e-3, 0), atol=1e-12)  # right turns up


def test_amplitudes_are_squared_with_their_dark_level(tmp_path):
    images = exposures().astype(np.int16)
    images[0, 0, 0] = -3
    path = ptylab_microscope(tmp_path / "a.h5", ptychogram=images)
    stack = opened(path, 'values = "amplitudes"\ndark = 3\nsaturation = 900')
    np.testing.assert_array_equal(stack.intensities[1:], images[1:].astype(float) ** 2)
    assert (stack.intensities[0, 0, 0], stack.dark[0, 0], stack.saturation) == (-9, 9, 810_000)


@pytest.mark.parametrize(
    ("code", "turn"),
    [(1, np.fliplr), (2, np.flipud), (4, np.transpose), (6, lambda image: np.flipud(image.T))],
)
def test_orientation_turns_exposures_and_mask(tmp_path, code, turn):
    mask = exposures()[0] > 100
    stack = opened(ptylab_microscope(tmp_path / "a.h5", orientation=code, mask=mask))
    np.testing.assert_array_equal(stack.intensities[3], turn(exposures()[3]))
    np.testing.assert_array_equal(stack.mask, turn(mask))


def test_cxi_gives_the_probe_on_the_detectors_axes(tmp_path):
    assert_same(opened(cxi(tmp_path / "a.cxi")), opened(ptylab_scan(tmp_path / "a.h5")))
    flags = np.zeros((16, 20), "u4")
    flags[0, :3] = 1, 0x1000, 0x1001
    turned = {"basis_vectors": [[1e-4, 0], [0, -1e-4], [0, 0]], "mask": flags, "data_dark": flags * 0 + 2}
    stack = opened(cxi(tmp_path / "b.cxi", wavelength=None, energy=1.986446e-15, **turned))
    np.testing.assert_allclose(stack.positions, SCAN[:, ::-1] * (-1, 1) / FAR_PIXEL, rtol=1e-5)
    assert stack.mask[0, :4].tolist() == [False, True, False, True]
    assert (stack.dark == 2).all()


def test_a_focus_close_to_the_sample_stays_far_field_and_a_distant_one_is_near(tmp_path):
    path = cxi(tmp_path / "a.cxi")
    np.testing.assert_allclose(opened(path, 'focus_distance = "1 mm"').pixel_size, FAR_PIXEL)
    near = opened(path, 'focus_distance = "20 mm"')
    np.testing.assert_allclose(near.pixel_size, 1e-4 / 101)
    np.testing.assert_allclose(near.fresnel_number, (1e-4 / 101) ** 2 / (1e-10 * 2.0 / 101))


@pytest.mark.parametrize("said", ["", 'dc = "corner"'])
def test_a_scan_in_pixels_needs_no_optics(tmp_path, said):
    images, probe = exposures(), np.full((1, 1, 16, 20), 1j)
    images[:, 6:10, 8:12] *= 60
    np.savez(
        tmp_path / "a.npz", data=np.fft.ifftshift(images, (1, 2))[None], scan=LEDS[None] * 1e3, probe=probe
    )
    stack = opened(tmp_path / "a.npz", f'positions = "scan"\nunit = "px"\nprobe = "a.npz:probe"\n{said}')
    np.testing.assert_array_equal(stack.intensities, images)
    np.testing.assert_allclose(stack.positions, LEDS * 1e3)
    assert (stack.pixel_size, stack.probe.shape) == (None, (1, 16, 20))


@pytest.mark.parametrize(
    ("write", "optics"),
    [
        (ptylab_microscope, "dark = 2\nsaturation = 999\nexposures_per_frame = 4\nframe_time = 2"),
        (ptylab_scan, 'focus_distance = "20 mm"\nprobe_diameter = "8 um"\nmask = "a.h5:ptychogram"'),
        (lambda path: ptylab_scan(path, zo=None, encoder=LEDS * 1e3), 'unit = "pixels"\nprobe_diameter = 8'),
        (lambda path: write_hdf5(path, {"y": exposures(), "c": 1j * exposures()}), 'codes = "c"'),
    ],
)
def test_what_is_written_reads_back_without_options(tmp_path, write, optics):
    stack = opened(write(tmp_path / "a.h5"), optics)
    write_phaseless(stack, tmp_path / "b.h5")
    assert_same(stack, opened(tmp_path / "b.h5"))


def test_info_tells_what_is_there_and_what_is_missing(tmp_path):
    whole = describe_phaseless(ptylab_microscope(tmp_path / "a.h5"))
    assert (whole["LED spacing"], whole["wavelength"], whole["camera"]) == ("4 mm", "520 nm", [16, 20])
    lacking = describe_phaseless(ptylab_microscope(tmp_path / "b.h5", wavelength=None))
    assert lacking["exposures"] == 12
    assert "wavelength in metres" in lacking["needs"]
