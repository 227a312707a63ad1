"""Conventions of Siemens scanners. The directions are those of twix files; ISMRMRD states its own."""

import numpy as np

TICK = 0.0025
"""Seconds in one step of a time stamp."""

AXES_NOTE = "Siemens: the image axes run against the read, phase and slice directions"


def image_directions(gradient_directions: np.ndarray) -> np.ndarray:
    """The axes of the image that the inverse FFT gives, from the read, phase and slice directions.

    Siemens data go from k-space to the image by the forward transform, so ours comes out turned round.
    twixtools negates the three directions too; turning them leaves the samples as they are in the file.
    """
    return -gradient_directions
