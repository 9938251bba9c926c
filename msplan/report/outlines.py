"""Coasts, borders and lakes on a sheet, as SVG paths."""

from functools import cache
from importlib.resources import files

import numpy as np

from msplan.problem.arrays import Floats
from msplan.report.projection import Sheet

LAYERS = {"land": True, "states": False, "lakes": True}  # and whether each one's lines are closed
NARROWEST = 60  # miles across a sheet, below which outlines at this scale would mislead
FAR_SIDE = 6500  # miles from the centre; a ring out there may surround the antipode, and so the whole sheet
BLEED = 4  # pixels
FINE = 4  # steps of a path to the pixel, so that it bears zooming


def outlines(sheet: Sheet) -> dict[str, str]:
    """The path of each layer that shows on the sheet."""
    if sheet.width / sheet.zoom < NARROWEST:
        return {}
    paths = {
        name: "".join(_path(sheet, miles, closed) for line in _lines(name) for miles in _projected(sheet, line))
        for name, closed in LAYERS.items()
        if not (sheet.projection.world and name == "states")
    }
    return {name: path for name, path in paths.items() if path}


@cache
def _lines(name: str) -> list[Floats]:
    with (files("msplan.report") / "data/outlines.npz").open("rb") as file, np.load(file) as stored:
        return np.split(stored[name].T.cumsum(0) * stored["step"], stored[f"{name}_sizes"].cumsum()[:-1])


def _projected(sheet: Sheet, line: Floats) -> list[Floats]:
    """On a map of the world, a line that crosses the edge is drawn at both sides."""
    projection = sheet.projection
    miles = projection.miles(line)
    if not projection.world:
        return [miles] if np.hypot(*miles.T).min() < FAR_SIDE else []
    turn = projection.circuit
    miles[:, 0] = np.unwrap(miles[:, 0], period=turn)
    if abs(miles[0, 0] - miles[-1, 0]) > turn / 2:  # around a pole
        return []
    return [miles + np.array([shift * turn, 0]) for shift in (-1, 0, 1)]


def _path(sheet: Sheet, miles: Floats, closed: bool) -> str:
    """Points beyond the sheet are moved to just outside its edge, which keeps what a ring fills."""
    low, high = -BLEED, np.array([sheet.width, sheet.height]) + BLEED
    points = (FINE * np.clip(sheet.placed(miles), low, high)).round().astype(int)
    extent = np.ptp(points, axis=0)
    if (extent.min() if closed else extent.max()) < 2 * FINE:
        return ""
    points = points[np.r_[True, np.diff(points, axis=0).any(1)]]
    steps = np.diff(points, axis=0)
    turning = steps[:-1, 0] * steps[1:, 1] != steps[:-1, 1] * steps[1:, 0]
    points = points[np.r_[True, turning | ((steps[:-1] * steps[1:]).sum(1) < 0), True]]
    moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}{'z' * closed}"
