"""A figure as a PNG file.

`savefig` lays each text out anew for each figure, and tries five filters on each row of pixels. A
plot compresses as well with none, in a third of the time.
"""

import functools
import os
import struct
import warnings
import zlib

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_RGB = 8, 2, 0, 0, 0  # in the header: 8 bits for each of three colours, and no interlacing
_COMPRESSION = 3  # of zlib's 9 levels; higher ones take much longer, and save little
_INCH = 0.0254  # m
# Matplotlib remembers the layout of texts for each renderer, so figures of one size share theirs.
_renderer = functools.lru_cache(maxsize=1)(RendererAgg)
if hasattr(os, "register_at_fork"):
    # Those layouts hold open font files, in which two processes would move each other's position.
    os.register_at_fork(after_in_child=_renderer.cache_clear)


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png(figure: Figure, dpi: int = 150) -> bytes:
    """Return the figure as a PNG file, with the mark by which grazer knows its own files."""
    figure.set_dpi(dpi)
    width, height = FigureCanvasAgg(figure).get_width_height(physical=True)
    renderer = _renderer(width, height, dpi)
    renderer.clear()
    with warnings.catch_warnings():
        # A user's name for a material may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.draw(renderer)
    pixels = np.asarray(renderer.buffer_rgba())
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each starts with its filter, 0 for none
    for colour in range(3):
        rows[:, 1 + colour :: 3] = pixels[..., colour]
    per_metre = round(dpi / _INCH)
    chunks = {
        b"IHDR": struct.pack(">II5B", width, height, *_RGB),
        b"tEXt": b"Software\0grazer",
        b"pHYs": struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT": zlib.compress(rows.tobytes(), _COMPRESSION),
        b"IEND": b"",
    }
    return _SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks.items())
