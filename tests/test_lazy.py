import subprocess
import sys
from importlib import import_module

import pytest

import recon


def run(code):
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("package", ["recon.operators", "recon.solvers"])
def test_every_public_name_is_a_class_or_function_of_that_name(package):
    module = import_module(package)
    for name in module.__all__:
        assert callable(getattr(module, name)) and getattr(module, name).__name__ == name
    assert {name for name in dir(module) if callable(getattr(module, name)) and name[0] != "_"} == {
        *module.__all__,
        "export_lazily",
    }
    assert not hasattr(module, "nothing")


@pytest.mark.parametrize(
    "first",
    [
        "pass",
        "import recon.solvers.series.altgdmin",
        "from recon.solvers.series.altgdmin import find_subspace",
    ],
)
def test_a_submodule_never_hides_its_function(first):
    run(
        f"{first}\n"
        "from recon.solvers import altgdmin as before\n"
        "from recon.solvers.series.altgdmin import altgdmin as function\n"
        "from recon.solvers import altgdmin as after\n"
        "assert before is after is function"
    )


def test_one_name_does_not_load_the_others():
    run(
        "import sys, recon.operators, recon.solvers\n"
        "assert 'numpy' not in sys.modules\n"
        "from recon.solvers import procrustes_flow\n"
        "unused = {'scipy', 'recon.solvers.matrix.low_rank_meg', 'recon.operators.fourier.cartesian'}\n"
        "assert not unused & set(sys.modules)"
    )


@pytest.mark.parametrize(
    ("name", "unused"),
    [("scan.cfl", ["h5py", "recon.io.scanner", "recon.containers.readouts"]), ("scan.mrd", [])],
)
def test_a_plain_scan_loads_no_reader_or_writer_that_it_does_not_use(tmp_path, name, unused):
    recon.save(recon.simulate("mri", size=16, frames=2, coils=2, sampling="lines:2"), tmp_path / name)
    unused = [
        *unused,
        "numpy.ma",
        "psutil",
        "tomllib",
        "recon.io.kspace.non_cartesian",
        "recon.io.images.reading",
    ]
    run(
        "import sys, pathlib, recon.io.output\n"
        "from recon.io.kspace.opening import open_kspace\n"
        f"open_kspace(pathlib.Path({str(tmp_path / name)!r})).series[0].read_slice(0)\n"
        f"assert not (loaded := set({unused}) & set(sys.modules)), loaded"
    )
