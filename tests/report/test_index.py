import subprocess
import sys
from urllib.parse import unquote

import pytest

from recon.io.batch_summary import write_summary
from recon.io.output import save
from recon.report.index import write_index
from tests.report.pages import MARKUP, Parsed, assert_quiet_and_offline, example_result, open_page

NAMES = ["=1+1", "<b>a #1 100%", "javascript:alert(1)"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    rows = []
    for name, psnr, pattern in zip(NAMES, (30.0, 9.0, 100.0), ("lines:4", "lines:12", "$\\x$")):
        save(example_result(), folder / f"{name}.h5")
        (folder / f"{name}.html").touch()
        row = {"name": name, "status": "done", "psnr": psnr, "output": f"{name}.h5"}
        rows.append(row | {"sweep_undersample": pattern, "sweep_method": "default"})
    (folder / f"{NAMES[0]}.h5").unlink()
    write_summary([*rows, {"name": "broken", "status": "failed", "error": MARKUP}], folder)
    write_index(folder)
    return folder


def test_names_stay_text_and_links_stay_in_the_folder(folder):
    page = Parsed(folder / "index.html")
    assert {*NAMES, MARKUP, "PSNR (dB) by undersample"} <= set(page.texts)
    links = [attributes["href"] for tag, attributes in page.tags if tag == "a"]
    assert [unquote(link) for link in links] == [f"{name}.html" for name in NAMES]
    assert not set("".join(links)) & set(":#<")
    assert sum(attributes.get("src", "").startswith("data:image/jpeg") for _, attributes in page.tags) == 2


def test_the_table_sorts_by_number_with_failures_first(browser, folder):
    def names():
        return [cell.text for cell in browser.find_elements("css selector", "td.name")]

    open_page(browser, folder / "index.html")
    assert names() == ["broken", *NAMES]
    heading = browser.find_element("xpath", "//button[text()='PSNR (dB)']")
    heading.click()
    assert names() == ["broken", NAMES[1], NAMES[0], NAMES[2]]
    heading.click()
    assert names() == ["broken", NAMES[2], NAMES[0], NAMES[1]]
    assert_quiet_and_offline(browser, folder / "index.html")


def test_a_batch_without_a_sweep_does_not_wait_for_matplotlib(tmp_path):
    write_summary([{"name": "broken", "status": "failed", "error": "cut short"}], tmp_path)
    script = (
        "import pathlib, sys; from recon.report.index import write_index; "
        "write_index(pathlib.Path()); sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert "cut short" in Parsed(tmp_path / "index.html").texts
