"""Raw files of MRI scanners, read as readouts for the sorter in `recon.mri`."""
