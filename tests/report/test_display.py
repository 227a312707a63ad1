import dataclasses
import io

import numpy as np
from IPython.core.formatters import DisplayFormatter
from PIL import Image

from recon.report.display import displayable
from tests.report.pages import example_result


def test_ipython_shows_a_picture_and_one_line():
    result = dataclasses.replace(displayable(example_result()), label="copy")
    shown, _ = DisplayFormatter().format(result)
    assert shown["text/plain"].startswith("<Result: mri, 2 × 5 × 24 × 32 complex64, PSNR 3")
    picture = np.asarray(Image.open(io.BytesIO(shown["image/png"])).convert("L"))
    assert picture.shape[1] > 800 and 0.2 < np.mean(picture < 128) < 0.8
