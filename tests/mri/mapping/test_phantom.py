import pytest

from recon.errors import InputError
from recon.io.kspace.opening import open_kspace
from recon.mri.trajectories.delays import estimate_errors
from recon.mri.trajectories.spokes import find_spokes
from recon.options.simulate_mri import SimulateMriOptions
from recon.pipelines.mri.simulate import simulate_mri

RADIAL = {"relaxation": "echoes", "sampling": "radial:13", "size": 32, "coils": 3, "noise": False}


def test_gradient_delays_move_the_samples(tmp_path):
    simulate_mri(None, tmp_path / "a.h5", SimulateMriOptions(**RADIAL, gradient_delays="0.6,0.3"))
    kspace = open_kspace(tmp_path / "a.h5").series[0].read_slice(0)
    assert estimate_errors(kspace, find_spokes(kspace)).delays == pytest.approx((0.6, 0.3, 0), abs=0.05)


def test_partitions_are_refused(tmp_path):
    with pytest.raises(InputError, match="leave out --partitions"):
        simulate_mri(None, tmp_path / "a.h5", SimulateMriOptions(**RADIAL, partitions=4))
