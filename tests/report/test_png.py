"""grazer's PNG files have the pixels that Matplotlib's own `savefig` gives."""

import io
import os
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from grazer.report import pictures, png


def _pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGB"))


@pytest.mark.parametrize("ends", [(3e-5, 70), (2, 7)])  # with plain and with labelled minor ticks
def test_a_picture_looks_as_matplotlib_would_save_it(ends, monkeypatch):
    def draw(ax):
        ax.semilogy(ends)
        ax.figure.colorbar(ax.scatter([0, 1], ends, c=ends, norm="log"), label="colour")
        return ax

    def saved(figure):
        figure.savefig(buffer := io.BytesIO(), dpi=150)
        return buffer.getvalue()

    monkeypatch.setattr(pictures, "_spare_axes", [])
    pictures.warm_up()
    ours = pictures.drawn(draw, "title")
    pictures._spare_axes.clear()
    monkeypatch.setattr(pictures, "png", saved)
    monkeypatch.setattr(pictures, "_join_minor_ticks", lambda ax: None)
    np.testing.assert_array_equal(_pixels(ours), _pixels(pictures.drawn(draw, "title")))


@pytest.mark.skipif(sys.platform != "linux", reason="There are no painters.")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_forked_process_shares_no_renderer_and_so_no_open_font():
    png.png(Figure((1, 1)))
    assert png._renderer.cache_info().currsize == 1
    if not (child := os.fork()):
        os._exit(png._renderer.cache_info().currsize)
    assert os.waitpid(child, 0)[1] == 0
