import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait

from recon.report.charts import singular_values
from recon.report.html import write_report
from recon.report.layers import as_stack, layer_rows
from recon.report.viewer import MAX_VALUES, thinning
from tests.report.pages import MARKUP, Parsed, assert_quiet_and_offline, example_result, open_page

GREY_LEVELS = """const canvas = document.querySelectorAll(arguments[0])[1];
const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
copy.drawImage(canvas, 0, 0);
const pixels = copy.getImageData(0, 0, canvas.width, canvas.height).data;
return [...pixels.filter((_, i) => i % 4 === 0)];"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    name = Path(MARKUP.replace("/", ""))
    result = example_result(sources=(name,), summary=MARKUP, warnings=(MARKUP,))
    write_report(result, path, f"recon mri {MARKUP}")
    return path, result


def open_viewer(browser, path):
    open_page(browser, path)
    WebDriverWait(browser, 60, 0.05).until(
        lambda _: browser.find_elements("css selector", "[aria-busy=false]")
    )


def shown(browser, canvas=".image"):
    """The grey levels of the second panel."""
    return np.array(browser.execute_script(GREY_LEVELS, canvas))


def assert_shows(levels, values):
    assert np.corrcoef(levels, np.abs(values).ravel())[0, 1] > 0.999


def test_the_viewer_plays_the_result_offline(browser, report):
    path, result = report
    open_viewer(browser, path)
    first = shown(browser)
    assert_shows(first, result.images[1, 0])
    browser.find_element("id", "frame").send_keys(Keys.RIGHT, Keys.RIGHT)
    assert np.abs(shown(browser) - first).max() > 50
    assert_shows(shown(browser), result.images[1, 2])
    browser.find_element("id", "slice").send_keys(Keys.HOME)
    assert_shows(shown(browser), result.images[0, 2])

    image = browser.find_elements("css selector", ".image")[1]
    ActionChains(browser).move_to_element_with_offset(
        image, -image.size["width"] * 5.5 // 32, 0
    ).click().perform()
    assert_shows(shown(browser, ".through-time"), result.images[0, :, :, 10].T)

    before = shown(browser)
    browser.find_element("id", "level").send_keys(Keys.PAGE_UP)
    assert shown(browser).mean() < before.mean() - 10
    browser.find_element("id", "play").click()
    WebDriverWait(browser, 60, 0.05).until(
        lambda _: browser.find_element("id", "frame-number").text != "3 / 5"
    )
    assert browser.find_element("tag name", "h1").text == result.sources[0].name
    assert_quiet_and_offline(browser, path)


def test_a_still_phaseless_result_shows_amplitude_phase_and_probe(browser, tmp_path):
    images = example_result().images[0, :1]
    extras = dict.fromkeys(["reference", "baseline", "scores"]) | {"validation": {}, "history": ()}
    positions = np.array([[[0, 0], [1, 2], [np.nan, np.nan]]])
    result = example_result(
        kind="phaseless", images=images, sliced=False, arrays={"probe": images}, sampling=positions, **extras
    )
    write_report(result, tmp_path / "still.html", "recon phaseless")
    open_viewer(browser, tmp_path / "still.html")
    text = browser.find_element("tag name", "body").text
    assert all(title in text for title in ("Result: amplitude", "Result: phase", "Probe", "Sampling pattern"))
    assert "Play" not in text
    assert_quiet_and_offline(browser, tmp_path / "still.html")


def test_every_section_is_there_and_users_text_stays_text(report):
    page = Parsed(report[0])
    panels = {"Zero-filled", "Result", "Reference", "Error"}
    charts = {"Scores for each frame", "Validation", "Sampling pattern", "Singular values", "Convergence"}
    assert panels | charts | {"Warnings", "0.01235", f"recon mri {MARKUP}"} <= set(page.texts)
    assert page.texts.count(MARKUP) == 2
    assert all(attributes["src"].startswith("data:") for tag, attributes in page.tags if tag == "img")


def test_a_global_phase_is_no_error_in_a_phaseless_result():
    truth = example_result().reference
    turned = truth * np.exp(1j * np.arange(5))[:, None, None]
    amplitudes, _ = layer_rows(example_result(kind="phaseless", images=turned))
    assert amplitudes[-1].role == "error" and amplitudes[-1].values.max() < 1e-5


def test_the_planes_of_a_volume_are_slices():
    volume = np.random.default_rng(0).random((5, 3, 4, 6))
    np.testing.assert_array_equal(as_stack(volume, sliced=False)[2], volume[:, 2])
    expected = np.linalg.svd(volume[:, 1].reshape(5, -1), compute_uv=False)
    np.testing.assert_allclose(singular_values(volume, sliced=False), expected)


@given(st.tuples(st.integers(1, 200), st.integers(1, 5000), st.integers(1, 5000), st.integers(1, 5000)))
def test_large_series_are_thinned_and_small_ones_are_not(shape):
    steps = thinning(shape)
    assert math.prod(len(range(0, *pair)) for pair in zip(shape, steps)) <= MAX_VALUES
    assert thinning((1, 60, 256, 256)) == [1, 1, 1, 1]
