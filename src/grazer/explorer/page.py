"""The page's controls. Each edit makes a new experiment; a bad one leaves the last good one."""

import contextlib
import functools
import html
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from bokeh import models

from grazer._base.display import pretty
from grazer._base.messages import collecting, warn
from grazer.beam_path.path import split_path
from grazer.errors import ConvergenceError, InputError
from grazer.experiment.experiment import Experiment
from grazer.explorer import dials, edits, thicknesses
from grazer.explorer.charts import Charts, Panel, VelocityPanel, text_block
from grazer.explorer.details import Details, details_of
from grazer.explorer.scans import angle_scans
from grazer.explorer.view import Picture
from grazer.explorer.widgets import (
    BLUE,
    DOWNLOAD,
    RED,
    WIDE,
    YELLOW,
    laid_out,
    new_dimming,
    new_slider,
    paragraphs,
)
from grazer.report.path_table import path_line
from grazer.sample.directions import Vector
from grazer.sample.transition import transitions

_DIRECTIONS: dict[str, Vector | str] = {
    "along the beam (x)": (1.0, 0.0, 0.0),
    "in the film, across the beam (y)": (0.0, 1.0, 0.0),
    "normal to the film (z)": (0.0, 0.0, 1.0),
    "random within the film plane": "in-plane",
    "random, as in a powder": "random",
}
_PAUSE = 150  # ms without an edit, after which the details are computed
_OUTDATED_OPACITY = 0.35  # of the details, until they catch up with an edit


def _fixed_inputs(experiment: Experiment) -> str:
    """Return a sentence with the file's inputs that have no control on the page."""
    keys, parts = edits.keys_in(experiment), []
    parts.append(f"photon energy {pretty(experiment.beam.energy, 'energy', 7)}")
    if "sample_length" in keys:
        parts.append(f"sample_length {keys['sample_length']}")
    for table in ("beam", "pulse", "excitation", "decay"):
        parts += [
            f"{table}.{key} {', '.join(map(str, value)) if isinstance(value, list) else value}"
            for key, value in keys.get(table, {}).items()
            if f"{table}.{key}" not in (*dials.DIALS, "beam.energy", "decay.window")
        ]
    text = f"Other inputs from the file: {'; '.join(parts)}."
    if len(experiment.path) > 1:
        text += f" The beam path is: {path_line(*split_path(experiment.path))}."
    return text


def _subheading(text: str) -> Any:
    return text_block(text=f"<b>{text}</b>", margin=(10, 5, 0, 5))


class Page:
    """One browser tab of the explorer, built into a Bokeh `document`.

    An edit redraws the map and the rocking curve at once. The numbers and the spectra, called the
    details, follow from a worker thread once the edits pause.
    """

    def __init__(self, experiment: Experiment, document: Any) -> None:
        self._document = document
        with collecting() as self._scan_warnings:
            self._scans = angle_scans(experiment)
        self._pending: dict[str, float] = {}
        self._is_showing = False
        self._worker = ThreadPoolExecutor(1)
        picture = Picture.of(edits.editable(experiment))
        self._dials = dials.DIALS | dials.of_path(experiment)
        self._layer_scales: dict[str, dials.Scale] = {}
        self._sliders = {
            name: self._new_slider(name)
            for name, dial in self._dials.items()
            # A sample can gain a hyperfine field, but the light keeps its keys.
            if name in dials.OF_SAMPLE or dial.read(experiment) is not None
        }
        controls, (cards, field, panels) = self._controls(), self._results(picture)
        document.title = "grazer explorer"
        self._show(picture)
        document.add_root(
            laid_out(
                heading=self._heading, figures=cards, map=field, controls=controls, panels=panels
            )
        )

    def _new_slider(self, name: str) -> Any:
        slider = new_slider(name, self._dials[name].scale)
        slider.on_change("value", self._on(functools.partial(self._slide, name)))
        return slider

    def _controls(self) -> Any:
        """Create the text boxes, menus and buttons, connect all controls, and lay them out."""
        self._heading, self._message = text_block(), text_block(css_classes=["message"])
        self._aim, self._fixed = text_block(css_classes=["aim"]), text_block()
        box: dict[str, Any] = {"rows": 3, "max_length": 1_000_000, **WIDE}
        self._stack = models.TextAreaInput(
            title="Layers from the top (click outside the box to apply)",
            css_classes=["stack"],
            **box,
        )
        self._materials = models.TextAreaInput(
            title="Materials: density, enrichment, lamb_moessbauer, …",
            placeholder='C = { density = "2.2 g/cm^3" }',
            css_classes=["materials"],
            **box,
        )
        self._isotope = models.Select(title="Isotope", css_classes=["isotope"], **WIDE)
        self._direction = models.Select(
            title="Direction of the hyperfine field", css_classes=["direction"], **WIDE
        )
        self._window = models.TextInput(
            title="Time window of the detector",
            placeholder="for example 10 ns to 180 ns; empty for all times",
            css_classes=["window"],
            **WIDE,
        )
        self._file = models.CustomJS(args={"text": ""}, code=DOWNLOAD)
        mode, self._optimiser, download = (
            models.Button(label=label, **WIDE) for label in ("First mode", "Optimise", "Download")
        )
        self._stack.on_change("value", self._on(self._edit_sample))
        self._materials.on_change("value", self._on(self._edit_sample))
        self._isotope.on_change("value", self._on(self._edit_isotope))
        self._direction.on_change("value", self._on(self._edit_direction))
        self._window.on_change("value", self._on(self._edit_window))
        mode.on_click(lambda: self._try(lambda now: now.with_values({"beam.angle": "mode 1"})))
        self._optimiser.on_click(self._optimise)
        download.js_on_click(self._file)
        self._layer_sliders = models.Column(**WIDE)
        of_sample = [self._sliders[name] for name in dials.OF_SAMPLE]
        controls = [
            _subheading("Layer thicknesses"),
            self._layer_sliders,
            _subheading("Sample"),
            self._stack,
            self._materials,
            self._message,
            self._isotope,
            *of_sample,
            self._direction,
            _subheading("Beam and detector"),
            *(slider for slider in self._sliders.values() if slider not in of_sample),
            self._window,
            models.Row(children=[mode, self._optimiser, download], **WIDE),
            self._aim,
            self._fixed,
        ]
        return models.Column(children=controls, **WIDE)

    def _results(self, first: Picture) -> tuple[Any, Any, Any]:
        """Create the cards of the results, the map, and the other plots with the warnings."""
        self._charts = Charts(first)
        self._cards = text_block(css_classes=["figures"])
        self._warnings = text_block(css_classes=["warnings"])
        self._spectrum, self._delayed = Panel("spectrum"), Panel("time-spectrum", is_log=True)
        self._overlays = [Panel(f"scan{n}", is_log=True) for n in range(len(self._scans))]
        self._drive = Panel("drive-spectrum")
        self._velocity_map = VelocityPanel("velocity-map")
        later: list[Panel | VelocityPanel] = [
            *self._overlays, self._spectrum, self._delayed, self._drive, self._velocity_map
        ]  # fmt: skip
        for panel in later:
            panel.show(None)
        self._dimming = new_dimming()
        for part in (self._cards, self._warnings, *(panel.layout for panel in later)):
            part.stylesheets = [self._dimming]
        panels = [self._charts.rocking.layout, *(panel.layout for panel in later)]
        grid = models.Row(children=[*panels], styles={"flex-wrap": "wrap"}, **WIDE)
        rest = models.Column(children=[grid, self._warnings], **WIDE)
        return self._cards, self._charts.map, rest

    def _on(self, act: Callable[[Any], None]) -> Callable[[str, Any, Any], None]:
        """Return a Bokeh callback that passes the user's changes to `act`, but not the page's."""

        def changed(attr: str, old: Any, new: Any) -> None:
            if not self._is_showing:
                act(new)

        return changed

    def _edit_sample(self, text: str) -> None:
        self._try(lambda now: edits.with_sample(now, self._stack.value, self._materials.value))

    def _edit_window(self, text: str) -> None:
        self._try(lambda now: edits.with_window(now, text))

    def _edit_isotope(self, name: str) -> None:
        notices = []

        def edit(now: Experiment) -> Experiment:
            new, notice = edits.with_isotope(now, name)
            notices.append(notice)
            return new

        if self._try(edit):
            self._message.text = paragraphs(notices, YELLOW)

    def _edit_direction(self, label: str) -> None:
        if (direction := _DIRECTIONS.get(label)) is not None:
            given = direction if isinstance(direction, str) else list(direction)
            self._try(lambda now: edits.with_direction(now, given))

    def _slide(self, name: str, position: float) -> None:
        # A drag sends more positions than can be drawn, so only the latest is.
        if not self._pending:
            self._document.add_timeout_callback(self._apply_pending, 1)
        self._pending[name] = self._dials[name].scale.number(position)

    def _apply_pending(self) -> None:
        """Apply the latest position of each slider that has moved."""
        numbers, self._pending = self._pending, {}

        def edit(now: Experiment) -> Experiment:
            for name, number in numbers.items():
                now = self._dials[name].turn(now, number)
            return now

        self._try(edit, dragged=tuple(numbers))

    def _optimise(self) -> None:
        """Start the search in the worker thread. The page stays live, and any edit ends it."""
        start, began, last_told = self._picture, time.monotonic(), 0

        def tell(progress: str) -> None:
            if start is self._picture and self._optimiser.disabled:
                text = f"Optimising{progress}… Any edit stops the search."
                self._message.text = paragraphs([text], BLUE)

        def report(done: int, total: int) -> None:
            nonlocal last_told
            if start is not self._picture:
                raise CancelledError
            if 0 < done < total and (seconds := int(time.monotonic() - began)) > last_told:
                last_told, left = seconds, math.ceil(seconds * (total - done) / done)
                self._later(lambda: tell(f": {done / total:.0%}, about {left} s left"))

        def search() -> tuple[Experiment, list[str]]:
            with collecting() as warnings:
                return edits.optimised(start.experiment, report), warnings

        def best(_: Experiment) -> Experiment:
            experiment, warnings = job.result()
            for warning in warnings:
                warn(warning)
            return experiment

        def finish() -> None:
            if start is self._picture:
                self._optimiser.disabled = False
                self._try(best)

        self._optimiser.disabled = True
        tell("")
        job = self._worker.submit(search)
        job.add_done_callback(lambda _: self._later(finish))

    def _later(self, act: Callable[[], None]) -> None:
        """Run `act` in the server's thread, which alone may change the document."""
        self._document.add_next_tick_callback(act)

    def _try(self, edit: Callable[[Experiment], Experiment], dragged: tuple[str, ...] = ()) -> bool:
        """Apply an edit and draw it, or show its error. Return whether it succeeded."""
        try:
            with collecting() as warnings:
                picture = Picture.of(edit(self._picture.experiment))
        except (InputError, ConvergenceError) as error:
            text = f"{error} The page still shows the last valid input."
            with self._showing():
                self._message.text = paragraphs([text], RED)
                self._set_controls(())
            return False
        self._show(picture._replace(warnings=warnings + picture.warnings), dragged)
        return True

    @contextlib.contextmanager
    def _showing(self) -> Iterator[None]:
        """Send this block's changes together, and keep them from counting as user edits."""
        self._is_showing = True
        self._document.hold("combine")
        try:
            yield
        finally:
            self._document.unhold()
            self._is_showing = False

    def _renew_layer_sliders(self) -> None:
        """Match the thickness sliders to the stack, which may have gained or lost layers."""
        new = thicknesses.of_layers(self._picture.experiment)
        scales = {name: dial.scale for name, dial in new.items()}
        self._dials |= new
        if scales == self._layer_scales:  # new widgets would make the browser lay out every plot
            return
        for name in self._layer_scales:
            del self._sliders[name]
            self._pending.pop(name, None)
        self._layer_scales = scales
        self._sliders |= {name: self._new_slider(name) for name in new}
        self._layer_sliders.children = [self._sliders[name] for name in new]

    def _set_controls(self, dragged: tuple[str, ...]) -> None:
        """Set the sliders and menus from the experiment, except the sliders being `dragged`.

        A slider's range grows if the value lies outside it.
        """
        experiment = self._picture.experiment
        for name, slider in self._sliders.items():
            scale, reading = self._dials[name].scale, self._dials[name].read(experiment)
            slider.visible = reading is not None
            if reading is None:
                continue
            slider.title = reading.label
            if name not in dragged:
                position, (start, end) = scale.position(reading.value), scale.ends
                if position > end:
                    end = position + 1 if scale.is_log else 1.5 * position
                slider.update(start=min(start, position), end=end, value=position)
        line = edits.line_of(experiment)
        self._isotope.visible = edits.can_change_isotope(experiment)
        if line is not None:
            names = dict.fromkeys([*(known.name for known in transitions()), line.name])
            self._isotope.update(options=list(names), value=line.name)
        self._window.visible = edits.has_use_for_window(experiment)
        directions = dials.field_directions(experiment)
        other = "differs between sites" if len(directions) > 1 else "at the angles above"
        label = next(
            (key for key, direction in _DIRECTIONS.items() if directions == {direction}), other
        )
        options = list(dict.fromkeys([*_DIRECTIONS, label]))
        self._direction.update(visible=bool(directions), options=options, value=label)

    def _dim(self, is_outdated: bool) -> None:
        self._dimming.tags = [_OUTDATED_OPACITY if is_outdated else 1]

    def _show(self, picture: Picture, dragged: tuple[str, ...] = ()) -> None:
        """Make this picture the current one, update the controls, and schedule its details."""
        self._picture, experiment = picture, picture.experiment
        with self._showing():
            self._charts.show(picture)
            self._dim(True)
            title = html.escape(experiment.title or "grazer")
            self._heading.text, self._message.text = f"<h2 style='margin:0'>{title}</h2>", ""
            self._stack.value = edits.stack_text(experiment)
            self._materials.value = edits.materials_text(experiment)
            self._window.value = edits.window_text(experiment)
            if not dragged:  # a slider keeps its layers, even if they come to equal others
                self._renew_layer_sliders()
            self._set_controls(dragged)
            can_optimise, aim = edits.optimisation(experiment)
            self._optimiser.disabled, self._aim.text = not can_optimise, html.escape(aim)
            self._fixed.text = html.escape(_fixed_inputs(experiment))
            self._file.args = {"text": experiment.to_toml()}
        self._document.add_timeout_callback(lambda: self._start_details(picture), _PAUSE)

    def _start_details(self, picture: Picture) -> None:
        """Compute the details in the worker thread, unless a newer edit has come."""

        def is_current() -> bool:
            return picture is self._picture

        def show(job: Future[Details]) -> None:
            if is_current():
                self._show_details(job.result())

        if is_current():
            job = self._worker.submit(details_of, picture.experiment, self._scans, is_current)
            job.add_done_callback(lambda _: self._later(lambda: show(job)))

    def _show_details(self, details: Details) -> None:
        """Show the results, warnings, spectra and scans, and end their dimming."""
        card = f"background:{BLUE};padding:5px 10px;margin:0 6px 6px 0;display:inline-block"
        warnings = list(
            dict.fromkeys(self._scan_warnings + self._picture.warnings + details.warnings)
        )
        cards = [
            f"<span style='{card}'>{html.escape(label)}<br><b "
            f"id='{name}'>{html.escape(text)}</b></span>"
            for name, (label, text) in details.rows.items()
        ]
        if warnings:
            cards.append(
                f"<span style='{card};background:{YELLOW}'>warnings<br>"
                f"<b>{len(warnings)} (see below the plots)</b></span>"
            )
        with self._showing():
            self._cards.text = "".join(cards)
            self._warnings.text = paragraphs(warnings, YELLOW)
            self._spectrum.show(details.spectrum)
            self._delayed.show(details.time_spectrum)
            self._drive.show(details.drive_spectrum)
            self._velocity_map.show(details.velocity_map)
            for panel, overlay in zip(self._overlays, details.overlays, strict=True):
                panel.show_scan(overlay)
            self._dim(False)
