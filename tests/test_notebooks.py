import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize(
    ("name", "pictures", "better", "worse"),
    [
        ("dynamic_mri", 2, "default", "mean"),
        ("phaseless_imaging", 2, "film", "still"),
        ("own_operator", 1, "", ""),
    ],
)
def test_a_notebook_runs_and_shows_pictures(tmp_path, monkeypatch, name, pictures, better, worse):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs before committing"
    for variable in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=600, startup_timeout=300).execute(cwd=str(tmp_path))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == pictures
    printed = "".join(output.get("text", "") for output in outputs)
    psnr = {label: float(value) for label, value in re.findall(r"^(\w+) +([\d.]+) dB", printed, re.MULTILINE)}
    if better:
        assert psnr[better] > psnr[worse] + 1
