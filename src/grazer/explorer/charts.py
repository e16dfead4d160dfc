"""The page's two plots."""

from typing import Any

import numpy as np
from bokeh import models, plotting

from grazer.explorer.view import View
from grazer.units import mrad, nm, um


def _figure(x_label: str, y_label: str, height: int, **options: Any) -> Any:
    made: Any = plotting.figure
    figure = made(
        height=height, sizing_mode="stretch_width", toolbar_location=None, tools="",
        x_axis_label=x_label, y_axis_label=y_label, x_range=(0, 1), **options,
    )  # fmt: skip
    figure.axis.axis_label_text_font_style = "normal"
    figure.grid.visible = False
    return figure


class Charts:
    def __init__(self) -> None:
        self.rocking = _figure("grazing angle θ (mrad)", "reflectivity", 220, y_range=(0, 1.04))
        self.map = _figure("x (µm)", "depth z (nm)", 400, y_range=(1, 0))
        self._beam = self.rocking.varea(
            [], 0, [], color="#ff7f0e", alpha=0.4, legend_label="beam power"
        ).data_source
        self._curve = self.rocking.line([], [], color="black", line_width=1.5).data_source
        self.rocking.legend.update(background_fill_alpha=0, border_line_alpha=0)
        self._colours = models.LinearColorMapper(palette="Inferno256", low=0)
        self._image = models.ColumnDataSource(
            {key: [] for key in ("image", "x", "y", "dw", "dh")}, name="image"
        )
        self.map.image(
            "image", "x", "y", "dw", "dh", source=self._image, color_mapper=self._colours
        )
        bar = models.ColorBar(
            color_mapper=self._colours,
            title="|E|² / free-space peak",
            width=12,
            title_text_font_style="normal",
        )
        self.map.add_layout(bar, "right")
        self._edges = self.map.hspan(
            [], color="white", line_dash="dashed", line_alpha=0.7
        ).data_source
        self._names = self.map.text(
            [], [], [], color="white", text_font_size="11px", anchor="center_right", x_offset=-4
        ).data_source

    def show(self, view: View) -> None:
        angles, x, z = (
            view.curve.angle.values / mrad,
            view.intensity.x.values / um,
            view.intensity.z.values / nm,
        )
        self._curve.data = {"x": angles, "y": view.curve.values}
        self._beam.data = {"x": view.profile[0] / mrad, "y2": view.profile[1]}
        self.rocking.x_range.update(start=angles[0], end=angles[-1])
        self.map.x_range.update(start=x[0], end=x[-1])
        self.map.y_range.update(start=z[-1], end=z[0])
        self._colours.high = float(view.intensity.max()) or 1.0
        stack = view.experiment.stack
        edges = stack.interfaces / nm
        self._edges.data = {"y": edges if edges.size <= 60 else edges[[0, -1]]}
        limits = np.clip([z[0], *edges, z[-1]], z[0], z[-1])
        names = np.array(
            ["vacuum", *(one.material.name for one in stack.layers), stack.substrate.name]
        )
        fits = np.diff(limits) > 0.03 * np.ptp(z)
        middles = (limits[:-1] + np.diff(limits) / 2)[fits]
        self._names.data = {
            "x": np.full(middles.size, x[-1]),
            "y": middles,
            "text": names[fits].tolist(),
        }
        image = view.intensity.values.astype(np.float32)
        self._image.data = {
            "image": [image],
            "x": [x[0]],
            "y": [z[0]],
            "dw": [np.ptp(x)],
            "dh": [np.ptp(z)],
        }
