"""Folders of pictures, split OME-TIFFs, several LEDs at once, and exposure times."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from recon.errors import InputError
from recon.io.exposures.opening import write_phaseless
from recon.io.linked import linked_files
from tests.phaseless_files import GRID, LEDS, MICROSCOPE, exposures, opened, ptylab_microscope

TABLE = MICROSCOPE + 'positions = "leds.csv"\n'
OWNER = np.array([0, 1, 2, 3, 4, 4, 3, 2, 2, 5, 6, 6])
PATTERNS = (np.arange(7)[:, None] == OWNER).astype("u1")


def png_folder(folder, images):
    folder.mkdir()
    for number, image in enumerate(images):
        Image.fromarray(image).save(folder / f"{number}.png")
    return folder


def write_table(folder, title, cells):
    lines = [f"{cell},{1e3 * y},{1e3 * x}" for cell, (y, x) in zip(cells, LEDS)]
    (folder / "leds.csv").write_text("\n".join([f"{title},y (mm),x (mm)", *lines]))


def ome_tiff(folder, parts, written=lambda name: name):
    """`parts` gives each file's exposures."""
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="{page}" PlaneCount="1">'
        f'<UUID FileName="{written(name)}">urn:{name}</UUID></TiffData>'
        for name, times in parts.items()
        for page, t in enumerate(times)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint16" SizeX="20" SizeY="16" SizeC="1" SizeZ="1" SizeT="12"'
    folder.mkdir()
    for name, times in parts.items():
        xml = f'<?xml version="1.0"?><OME UUID="urn:{name}"><Image><Pixels {sizes}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(
            folder / name,
            exposures()[times],
            description=xml,
            metadata=None,
            ome=False,
            photometric="minisblack",
        )
    return folder


@pytest.mark.parametrize("kind", ["16 bits", "8 bits", "grey as colour"])
def test_a_folder_of_pngs_keeps_its_values(tmp_path, kind):
    images = exposures() * 60 if kind == "16 bits" else (exposures() // 4).astype("u1")
    folder = png_folder(tmp_path / "run", np.stack([images] * 3, 3) if kind == "grey as colour" else images)
    Image.fromarray(np.full_like(images[0], 3)).save(folder / "dark.png")
    stack = opened(folder, MICROSCOPE + GRID + 'dark = "run/dark.png"')
    np.testing.assert_array_equal(stack.intensities, images, strict=True)
    assert (stack.dark == 3).all()


@pytest.mark.parametrize("spoil", [lambda data: data[:-40], lambda data: data[:99] + b"?" + data[100:]])
def test_a_damaged_png_is_named(tmp_path, spoil):
    file = png_folder(tmp_path / "run", exposures()) / "7.png"
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match=r"7\.png: this PNG file is damaged"):
        opened(tmp_path / "run", MICROSCOPE + GRID)


@pytest.mark.parametrize("name", ["", "a.ome.tif", "b.ome.tif"])
def test_a_split_ome_tiff_follows_its_header(tmp_path, name):
    folder = ome_tiff(tmp_path / "run", {"b.ome.tif": range(7), "a.ome.tif": range(7, 12)})
    np.testing.assert_array_equal(opened(folder / name, MICROSCOPE + GRID).intensities, exposures())
    assert linked_files(folder / "a.ome.tif") == (folder / "b.ome.tif",)


def test_an_ome_tiff_obeys_the_rule_for_links(tmp_path):
    parts = {"a.ome.tif": range(7), "b.ome.tif": range(7, 12)}
    (ome_tiff(tmp_path / "one", parts) / "b.ome.tif").unlink()
    with pytest.raises(InputError, match=r"'b\.ome\.tif', which is missing"):
        opened(tmp_path / "one", MICROSCOPE + GRID)
    with pytest.raises(InputError, match=r"'\.\./one/b\.ome\.tif', which leaves"):
        opened(ome_tiff(tmp_path / "two", parts, "../one/{}".format), MICROSCOPE + GRID)
    renamed = ome_tiff(tmp_path / "three", {"a.ome.tif": range(12)}, "old_{}".format)
    np.testing.assert_array_equal(opened(renamed, MICROSCOPE + GRID).intensities, exposures())


def test_plain_stacks_in_a_folder_follow_one_another(tmp_path):
    (tmp_path / "run").mkdir()
    for number, part in enumerate(np.split(exposures(), [7])):
        tifffile.imwrite(tmp_path / f"run/{number}.tif", part)
    np.testing.assert_array_equal(opened(tmp_path / "run", MICROSCOPE + GRID).intensities, exposures())


def assert_is_multiplexed(stack, patterns=PATTERNS):
    np.testing.assert_allclose(stack.leds, LEDS)
    np.testing.assert_array_equal(stack.patterns, patterns)


def test_a_file_on_several_lines_is_lit_by_all_their_leds(tmp_path):
    write_table(tmp_path, "file,weight", [f"{index}.PNG,{1 + led}" for led, index in enumerate(OWNER)])
    assert_is_multiplexed(
        opened(png_folder(tmp_path / "run", exposures(7)), TABLE), PATTERNS * np.arange(1, 13)
    )


@pytest.mark.parametrize("frames", [1, 2])
def test_a_table_in_another_order_is_read_by_its_image_numbers(tmp_path, frames):
    numbers = np.random.default_rng(0).permutation(12)
    np.save(tmp_path / "stack.npy", exposures(12 * frames))
    write_table(tmp_path, "image", numbers + 1)
    stack = opened(tmp_path / "stack.npy", f"{TABLE}exposures_per_frame = 12")
    np.testing.assert_allclose(stack.leds[-12:][numbers], LEDS)


def test_patterns_come_from_a_column_a_key_or_the_file_and_are_written(tmp_path):
    np.save(tmp_path / "film.npy", exposures(14))
    write_table(tmp_path, "image", OWNER + 1)
    np.savetxt(tmp_path / "on.txt", PATTERNS, "%d")
    for optics in (TABLE, MICROSCOPE + GRID + 'patterns = "on.txt"\n'):
        stack = opened(
            tmp_path / "film.npy", f"{optics}exposures_per_frame = 7\nexposure_time = {[*range(1, 8)]}"
        )
        write_phaseless(stack, tmp_path / "a.h5")
        assert_is_multiplexed(again := opened(tmp_path / "a.h5"), np.tile(PATTERNS, (2, 1)))
        assert again.flux.tolist() == [*range(1, 8)] * 2


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        (PATTERNS[:, :11], "12 LEDs"),
        (PATTERNS[:5], "7 exposures but 5 patterns"),
        (-1.0 * PATTERNS, "not negative"),
        (np.nan * PATTERNS, "finite"),
        (PATTERNS * (OWNER != 5), "no LED on in exposure 5"),
    ],
)
def test_faulty_patterns_are_refused(tmp_path, patterns, message):
    with pytest.raises(InputError, match=message):
        opened(ptylab_microscope(tmp_path / "a.h5", ptychogram=exposures(7), patterns=patterns))


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("exposure time (ms)", "{}"),
        ("Exposure [ms]", "{}"),
        ("exposure_time", "{} ms"),
        ("exposure", "0.0{}0"),
    ],
)
def test_exposure_times_follow_their_files(tmp_path, title, cell):
    times = 10 + 7 * np.arange(12)
    write_table(
        tmp_path, f"file,{title}", [f"{11 - n}.png,{cell.format(time)}" for n, time in enumerate(times)]
    )
    flux = opened(png_folder(tmp_path / "run", exposures()), TABLE).flux
    np.testing.assert_allclose(flux / flux[-1], times[::-1] / 10)


def test_exposure_times_as_a_key(tmp_path):
    path = ptylab_microscope(tmp_path / "a.h5")
    assert opened(path, f"exposure_time = {['20 ms', '1 s'] * 6}").flux[:2].tolist() == [0.02, 1]
    assert opened(path, 'exposure_time = "20 ms"').flux is None
    with pytest.raises(InputError, match="all times have a unit, or none"):
        opened(path, f"exposure_time = {['20 ms', 40] * 6}")


def test_the_lines_of_one_file_must_agree(tmp_path):
    write_table(tmp_path, "file,exposure time", [f"{index}.png,{led + 1}" for led, index in enumerate(OWNER)])
    with pytest.raises(InputError, match="several values of exposure_time"):
        opened(png_folder(tmp_path / "run", exposures(7)), TABLE)
