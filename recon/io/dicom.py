"""DICOM: a folder with one MR image for each slice and frame."""

from recon.io.dicom_reader import read_dicom
from recon.io.dicom_writer import check_dicom_folder, require_geometry, write_dicom

__all__ = ["check_dicom_folder", "read_dicom", "require_geometry", "write_dicom"]
