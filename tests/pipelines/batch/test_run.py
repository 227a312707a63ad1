import json
import os
import shutil

import numpy as np
import pytest

import recon
from recon.cli.app import run
from recon.io.batch_summary import read_summary
from recon.pipelines.batch.run import prepare_batch
from tests.studies import changed_at, images_of, rows_of, touch, write_scan, write_two_sets

KILLER = """
import os, sys
def die_on_opening(event, arguments):
    if event == "open" and "lethal.h5" in str(arguments[0]):
        os.kill(os.getpid(), 9)
sys.addaudithook(die_on_opening)
"""


def batch(*arguments):
    return run(["batch", "--jobs", "1", *map(str, arguments)])


def to_do(capsys, *arguments):
    capsys.readouterr()
    assert batch(*arguments, "--dry-run") == 0
    return [line.split()[2] for line in capsys.readouterr().out.splitlines() if line.startswith("to do")]


def test_only_what_changed_or_failed_is_done_again(tmp_path, capsys):
    study, output = tmp_path / "study", tmp_path / "study" / "out"
    for seed, name in enumerate("abcde"):
        write_scan(study / f"{name}.h5", seed)
    touch(study, "f.h5")
    arguments = (study, "-o", output, "--method", "mean")
    assert batch(*arguments, "--format", "npy,nii.gz", "--upsample", 3) == 1
    rows, first = rows_of(output), changed_at(output)
    expected = recon.reconstruct(study / "a.h5", method="mean", reference=study / "a_truth.npy")
    np.testing.assert_allclose(np.load(output / "a.npy"), expected.images, atol=1e-5)
    assert float(rows["a"]["psnr"]) == pytest.approx(expected.scores.psnr, abs=1e-3)
    assert rows["a"]["chosen_method"] == "mean" and rows["a"]["other_outputs"] == "a.nii.gz; a.npy"
    assert float(rows["a"]["seconds"]) > 0 and float(rows["a"]["memory_mb"]) > 10
    assert "no option 'upsample'" in rows["a"]["warnings"]
    assert rows["f"]["status"] == "failed" and "f.h5" in rows["f"]["error"]

    assert to_do(capsys, *arguments) == ["f"]
    assert to_do(capsys, *arguments, "--seed", 0, "--threads", 1, "--upsample", 2) == ["f"]
    assert to_do(capsys, *arguments, "--seed", 1) == list("abcdef")
    assert to_do(capsys, *arguments, "--format", "gif") == list("abcdef")

    write_scan(study / "b.h5", seed=9)
    np.save(study / "c_truth.npy", 2 * np.load(study / "c_truth.npy"))
    os.truncate(output / "d.h5", 100)
    (output / ".batch" / "items" / "e.json").write_text('{"item": {"inp')
    write_scan(study / "f.h5")
    assert batch(*arguments) == 0
    assert [name for name, time in sorted(changed_at(output).items()) if time != first.get(name)] == [
        *"bcdef"
    ]
    assert not (output / "b.npy").exists(), "it would show the old scan"
    assert [row["status"] for row in rows_of(output).values()] == ["done"] * 6


def test_item_that_kills_its_worker_costs_only_itself(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(KILLER)
    monkeypatch.syspath_prepend(tmp_path)
    scans = [write_scan(tmp_path / f"{name}.h5") for name in ("before", "lethal", "after")]
    assert batch(*scans, "-o", tmp_path / "out", "--method", "mean") == 1
    rows = rows_of(tmp_path / "out")
    assert [row["status"] for row in rows.values()] == ["done", "failed", "done"]
    assert "died" in rows["lethal"]["error"]
    assert not list(tmp_path.rglob("*.part"))


def test_odd_names_stay_text_and_other_files_stay_whole(tmp_path):
    study, output = tmp_path / "study", tmp_path / "out"
    names = ["=SUM(1,2)", "<img src=x onerror=alert(1)>", "index", "mine", "x" * 240]
    scan = write_scan(tmp_path / "scan.h5")
    study.mkdir()
    for name in names:
        shutil.copy(scan, study / f"{name}.h5")
    touch(output, "mine.h5", "download.part")
    assert batch(study, "-o", output, "--method", "zero-filled") == 0
    assert {"'=SUM(1,2)", names[1], "study_index", "study_mine"} < rows_of(output).keys()
    assert "<img src=x" not in (output / "index.html").read_text()
    assert (output / "mine.h5").read_bytes() == (output / "download.part").read_bytes() == b"-"

    touch(tmp_path, "later/mine.h5")
    assert batch(tmp_path / "later", "-o", output) == 1
    assert len(rows_of(output)) == 6, "the table covers the folder, and not only the last run"
    (tmp_path / "later" / "mine.h5").unlink()
    assert batch(study, "-o", output, "--method", "zero-filled") == 0
    assert len(rows_of(output)) == 5


def test_further_series_get_files_of_their_own_and_replace_no_other_item(tmp_path):
    scans = [write_two_sets(tmp_path / f"{name}.mrd") for name in ("flow", "clash")]
    scans.append(write_scan(tmp_path / "clash_set1.h5"))
    output = tmp_path / "out"
    arguments = (*scans, "-o", output, "--method", "zero-filled")
    assert batch(*arguments, "--format", "dicom") == 1
    assert rows_of(output)["flow"]["other_outputs"] == "flow.dicom; flow_set1.dicom; flow_set1.h5"
    assert batch(*arguments, "--seed", 1) == 1
    assert "named like another item" in rows_of(output)["clash"]["error"]
    shapes = {name: images.shape for name, images in images_of(output).items()}
    assert shapes == {"flow": (3, 16, 16), "flow_set1": (3, 16, 16), "clash_set1": (8, 32, 32)}
    assert not list(output.glob("*.dicom"))


def test_failure_leaves_the_earlier_result_whole(tmp_path):
    scan, output = write_scan(tmp_path / "scan.h5"), tmp_path / "out"
    assert batch(scan, "-o", output, "--method", "mean") == 0
    before = images_of(output)["scan"]
    assert batch(scan, "-o", output, "--format", "dicom") == 1
    assert rows_of(output)["scan"]["output"] == ""
    np.testing.assert_array_equal(images_of(output)["scan"], before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("study", "add -o DIR"),
        ("study -o study", "both input and output"),
        ("study/a.h5 -o study", "holds the input a.h5"),
        ("study -o study/a.h5", "choose another"),
        ("study -o notes.txt", "is a file"),
        ("nothing.h5 -o out", "no such file"),
        ("study/*.mat -o out", "no file matches"),
        ("empty -o out", "no file of measurements"),
        ("study -o out --format nifti", "did you mean 'nii'"),
        ("study -o out --method sence", "did you mean 'sense'"),
        ("study -o out --undersample lines", "lines:8"),
        ("study -o out --scheduler tcp://127.0.0.1:1", "leave out --jobs"),
        ("study -o newer", "newer recon"),
    ],
)
def test_bad_usage_is_refused_before_any_work(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    touch(tmp_path, "study/a.h5", "notes.txt", "empty/notes.txt", "newer/.batch/format.json")
    (tmp_path / "newer/.batch/format.json").write_text(json.dumps({"format_version": 2}))
    before = sorted(tmp_path.rglob("*"))
    assert batch(*arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert sorted(tmp_path.rglob("*")) == before


def test_files_from_elsewhere_in_the_output_folder_are_kept(tmp_path, capsys):
    study, output = tmp_path / "study", tmp_path / "out"
    for name in "abc":
        write_scan(study / f"{name}.h5")
    recon.save(recon.reconstruct(study / "c.h5", method="mean"), output / "a.h5")
    touch(output, "b.npy")
    arguments = (study, "-o", output, "--method", "mean", "--format", "npy")
    for name in ("summary.csv", "index.html"):
        (output / name).write_text("mine")
        assert batch(*arguments) == 2
        assert f"{name}: belongs to no batch" in capsys.readouterr().err
        (output / name).rename(tmp_path / name)
    before = {name: (output / name).read_bytes() for name in ("a.h5", "b.npy")}
    assert batch(*arguments) == 0
    assert set(rows_of(output)) == {"study_a", "study_b", "c"}
    assert before == {name: (output / name).read_bytes() for name in before}


def test_an_item_that_hangs_fails_at_the_time_limit_and_the_rest_go_on(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        KILLER.replace("os.kill(os.getpid(), 9)", "os.read(os.pipe()[0], 1)")
    )
    monkeypatch.syspath_prepend(tmp_path)
    touch(tmp_path, "study/lethal.h5", "study/next.h5")
    assert batch(tmp_path / "study", "-o", tmp_path / "out", "--time-limit", "3 s") == 1
    rows = rows_of(tmp_path / "out")
    assert "time limit of 3 s" in rows["lethal"]["error"]
    assert "next.h5" in rows["next"]["error"] and "died" not in rows["next"]["error"]


def test_a_sweep_warns_of_unused_options_and_excel_reads_its_names(tmp_path):
    write_scan(tmp_path / "Müller.h5")
    recipe = tmp_path / "sweep.toml.txt"
    recipe.write_text('inputs = "M*r.h5"\n[options]\nrank = 2\n[sweep]\nmethod = ["mean", "altgdmin"]')
    assert batch(recipe, "-o", tmp_path / "out", "--time-limit", "1h") == 0
    rows = {row["name"]: row for row in read_summary(tmp_path / "out")}
    assert "--rank has no effect" in rows["Müller_method-mean"]["warnings"]
    assert "--rank" not in rows["Müller_method-altgdmin"]["warnings"]
    assert (tmp_path / "out" / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbfname,")


def test_an_order_of_spokes_is_no_path(tmp_path, monkeypatch):
    touch(tmp_path, "study/a.h5", "study/uniform")
    monkeypatch.chdir(tmp_path)
    (item,) = prepare_batch(["study/a.h5"], tmp_path, [], {"trajectory": "golden-angle"}).items
    assert item.options == {"trajectory": "golden-angle"}
    (tmp_path / "study/r.toml").write_text('inputs = "a.h5"\n[sweep]\ntrajectory = ["radial", "uniform"]')
    items = prepare_batch(["study/r.toml"], tmp_path, [], {}).items
    assert [item.options["trajectory"] for item in items] == ["radial", str(tmp_path / "study/uniform")]
