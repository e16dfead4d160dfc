"""The [optimize] table, as a call of the optimiser."""

from collections.abc import Callable

from grazer._base.messages import warn
from grazer.design.objectives import COUNTS
from grazer.design.optimize import Design, optimize
from grazer.experiment import building
from grazer.experiment.contents import Contents, detection_in
from grazer.experiment.schema import Data
from grazer.parameters.setup import parameters
from grazer.parameters.values import MODE, flattened, need_units
from grazer.sample.stack import named_material


def optimize_as_filed(
    contents: Contents, progress: bool | Callable[[int, int], None] | None
) -> Design:
    document, origin, (stack, beam, pulse) = (
        contents.document,
        contents.source.origin,
        contents.setup,
    )
    if (table := document.optimize) is None:
        raise origin.error((), "There is no [optimize] table. 'grazer init' writes an example.")
    # As in a run, output.layer says where ξ is taken, and [excitation] bears on the rest.
    is_enhancement = table.objective.strip().lower() == "enhancement_intensity"
    options: Data = (
        {"layer": document.output.layer} if is_enhancement else document.excitation.given()
    )
    if table.objective.strip().lower() in COUNTS:
        options = {"detection": detection_in(contents)}
    options |= table.given()
    known = building.materials(document, origin)
    with origin.at("optimize"):
        for key in ("vary", "errors"):
            options[key] = flattened(getattr(table, key))
            for one in parameters(options[key], contents.setup):
                need_units(options[key][one.name], one.name, one.key.dimension)
        if MODE.fullmatch(document.beam.angle) and "beam.angle" not in " ".join(options["vary"]):
            warn(
                f'The angle stays at "{document.beam.angle}" of the starting stack, and does not '
                "follow the mode. Vary beam.angle too."
            )
        options["materials"] = {
            place: [named_material(name, known) for name in names]
            for place, names in table.materials.items()
        }
        return optimize(stack, beam, pulse=pulse, progress=progress, **options)
