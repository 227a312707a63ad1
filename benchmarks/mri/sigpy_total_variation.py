"""SigPy's reconstruction of scan.cfl in this folder: total variation over time, and a quarter of it over space.

python sigpy_total_variation.py WEIGHT FRAMES HEIGHT WIDTH
"""

import sys

import numpy as np
import sigpy
from sigpy import linop

weight, (frames, height, width) = float(sys.argv[1]), map(int, sys.argv[2:])
kspace = np.fromfile("scan.cfl", np.complex64).reshape(frames, -1, height, width)
maps = np.fromfile("scan_maps.cfl", np.complex64).reshape(-1, height, width)

shape = (frames, 1, height, width)
coils = linop.Multiply(shape, maps)
encoding = linop.Multiply(kspace.shape, kspace[:, :1] != 0) * linop.FFT(kspace.shape, axes=(-2, -1)) * coils
differences = linop.FiniteDifference(shape, axes=(0, 2, 3))
weights = weight * np.array([1, 0.25, 0.25], np.float32).reshape(3, 1, 1, 1, 1)
solver = sigpy.app.LinearLeastSquares(
    encoding,
    kspace,
    proxg=sigpy.prox.L1Reg(differences.oshape, weights),
    G=differences,
    solver="ADMM",
    rho=0.05,
    max_iter=30,
    max_cg_iter=5,
    show_pbar=False,
)
solver.run().astype(np.complex64).tofile("out.cfl")
