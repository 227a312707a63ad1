#!/usr/bin/env bash
# Write the tiny samples in data/samples again, with `recon` on the path.
set -euo pipefail
cd "$(dirname "$0")/samples"

recon simulate mri -o cine.h5 --size 32 --frames 12 --coils 2 --sampling lines:3
recon simulate mri -o full.h5 --size 48 --frames 12 --coils 2 --sampling lines:1
rm full_truth.npy # `--undersample` scores against the full reconstruction
recon simulate fpm -o cells.h5 --size 96 --frames 4
recon sketch cine_truth.npy -o sketch.h5 --ratio 0.25
