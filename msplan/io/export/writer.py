"""Write a model's extensive form, in the instance's own money."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from msplan.io.export.formats import lp_lines, mps_lines
from msplan.io.export.names import column_and_row_names, identifiers
from msplan.model.matrix import extensive_form
from msplan.model.model import Model
from msplan.model.unlifted import unlifted

FORMATS = {".mps": mps_lines, ".lp": lp_lines}


def write_model(model: Model, file: Path) -> None:
    """The format goes by the file's ending."""
    money = float(2 ** np.round(np.log2(model.scale.money)))  # so that the objective's coefficients come back exactly
    model, program = unlifted(replace(model, scale=model.scale._replace(money=money)))
    build, flows = extensive_form(program)
    matrix = build.finish(program.offset * money)
    matrix, name = replace(matrix, objective=matrix.objective * money), identifiers([model.instance.name or "model"])[0]

    with file.open("w", encoding="ascii", newline="") as text:
        lines = FORMATS[file.suffix.lower()](name, matrix, *column_and_row_names(model, program, flows))
        text.writelines(f"{line}\n" for line in lines)
