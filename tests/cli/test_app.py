import contextlib
import os
import pty
import subprocess
import sys

import pytest

import recon
from recon.cli.app import run
from recon.cli.commands import COMMANDS
from tests.studies import write_scan

HEAVY = {"scipy", "h5py", "nibabel", "pydicom", "matplotlib", "skimage", "finufft", "rich", "distributed"}


def imported_by(*arguments):
    script = "import sys; from recon.cli.app import run; assert not run(sys.argv[1:]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
    return set(output.splitlines()[-1].split())


def test_help_and_plain_runs_import_nothing_heavy(tmp_path):
    assert not imported_by("--help") & {"numpy", *HEAVY}
    scan = write_scan(tmp_path / "scan.cfl")
    assert not imported_by("mri", scan, "-o", tmp_path / "out.npy") & HEAVY


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name, capsys):
    assert run([name, "--help"]) == 0
    assert f"Usage: recon {name}" in capsys.readouterr().out


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"recon {recon.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mir", "'mri'"),
        ("mri", "Missing argument"),
        ("mri a.h5 -o b.h5 --rank 0", "rank must be at least 1"),
        ("mri a.h5 -o b.h5 --rnak 2", "--rank"),
        ("mri a.h5 -o b.h5", "a.h5: no such file"),
        ("mri a.h5 -o b.h5 --report b.h5", "ends in .html"),
    ],
)
def test_bad_usage_is_one_message(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(arguments.split()) == 2
    output, errors = capsys.readouterr()
    assert not output and errors.count("Error: ") == 1 and message in errors


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (MemoryError(), 2, "out of memory"),
        (PermissionError(13, "Permission denied", "x.h5"), 2, "x.h5: Permission denied"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_trouble_midway_ends_without_traceback(error, status, message, capsys, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("recon.pipelines.job.open_measurements", fail)
    assert run(["mri", "a.h5", "-o", str(tmp_path / "b.h5")]) == status
    assert message in capsys.readouterr().err


def test_closing_lines_and_a_bar_only_on_a_terminal(tmp_path, capsys):
    scan = write_scan(tmp_path / "scan.h5")
    arguments = ["mri", str(scan), "-o", str(tmp_path / "out.npy"), "--validate"]
    assert run([*arguments, "--reference", str(tmp_path / "scan_truth.npy")]) == 0
    output, errors = capsys.readouterr()
    assert [line.split()[0] for line in output.splitlines()] == [
        "Read",
        "Chose",
        "Misfit",
        "Scored",
        "Validated",
        "Wrote",
    ]
    assert "\x1b" not in errors

    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "recon", *arguments[:-1], "--method", "mean"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        drawn = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(4096):
                drawn += chunk
        assert process.stdout.read().startswith(b"Read")
    assert b"%" in drawn


@pytest.mark.parametrize("command", ["info cut.h5", "mri cut.h5 -o out.npy"])
def test_the_process_itself_exits_with_2_on_a_cut_hdf5_file(tmp_path, command):
    """HDF5 cleans up after Python has ended, and crashes on whatever Python has not freed by then."""
    os.truncate(write_scan(tmp_path / "cut.h5"), 3000)
    done = subprocess.run(
        [sys.executable, "-m", "recon", *command.split()], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 2 and b"cut short" in done.stderr
