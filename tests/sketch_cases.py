"""Series to sketch, and the commands that the sketch and federation tests share."""

import numpy as np

from recon.cli.app import run
from tests.operator_checks import random_array


def low_rank_series(frames, shape, rank, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    return np.tensordot(random_array(rng, (frames, rank), dtype), random_array(rng, (rank, *shape), dtype), 1)


def recon(*words):
    """Run a command that must succeed."""
    assert run([str(word) for word in words]) == 0


def refusal(capsys, *words):
    """Run a command that must be refused, and return its message."""
    capsys.readouterr()
    assert run([str(word) for word in words]) == 2
    return capsys.readouterr().err


def sketched(folder, series, *flags, name="series"):
    """The path of the sketch of `series`, which is saved beside it."""
    np.save(folder / f"{name}.npy", series)
    recon("sketch", folder / f"{name}.npy", "-o", folder / f"{name}.h5", *flags)
    return folder / f"{name}.h5"


def unsketched(path, *flags):
    recon("unsketch", path, "-o", path.with_name("recovered.npy"), *flags)
    return np.load(path.with_name("recovered.npy"))
