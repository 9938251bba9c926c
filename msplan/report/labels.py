"""Names beside the marks of a map, placed so that none covers another."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple
from unicodedata import east_asian_width

from msplan.problem.terminal import visible
from msplan.report.projection import Sheet

LONGEST = 24  # letters of a name
LINE = 1.4  # the height of a label, in its font's size
SIDES = ((1, 0), (-1, 0), (0, -1), (0, 1))

Box = tuple[float, float, float, float]  # the middle, half the width and half the height


class Spot(NamedTuple):
    name: str
    remark: str
    x: float
    y: float
    radius: float
    site: bool


class Label(NamedTuple):
    """The page stretches the text to `width`, so it fits in whichever font the reader has."""

    text: str
    x: float
    y: float
    width: float
    site: bool


def shortened(name: str) -> str:
    text = visible(name)
    return text if len(text) <= LONGEST else text[: LONGEST - 1] + "…"


def labels(sheet: Sheet, spots: Sequence[Spot], size: float, most: int) -> list[Label]:
    """Name the first spots that have room: clear of all sites if possible, and else of the earlier ones."""
    circles = [(spot.x, spot.y, 0.7 * spot.radius, 0.7 * spot.radius) for spot in spots if spot.site]
    boxes: list[Box] = [(0, sheet.height, sheet.width / 6 + 12 * size, 1.5 * size + 12)]  # the scale
    found: dict[str, Label] = {}
    for k, spot in enumerate(spots):
        if len(found) == most:
            break
        text = shortened(spot.name) + f" ({spot.remark})" * bool(spot.remark)
        wide, high = size * sum(map(_width, text)) / 2 + 3, size * LINE / 2
        for avoided, (dx, dy) in product((circles, circles[:k]), SIDES):
            x, y = spot.x + dx * (spot.radius + wide + 1), spot.y + dy * (spot.radius + high + 1)
            inside = wide < x < sheet.width - wide and high < y < sheet.height - high
            clear = all(abs(x - a) >= wide + w or abs(y - b) >= high + h for a, b, w, h in boxes + avoided)
            if inside and clear and spot.name not in found:
                boxes.append((x, y, wide, high))
                found[spot.name] = Label(text, round(x, 1), round(y, 1), round(2 * wide - 6, 1), spot.site)
    return list(found.values())


def _width(letter: str) -> float:
    if east_asian_width(letter) in "WF" or letter in "mwMW%…":
        return 0.95
    return 0.33 if letter in " .,'()-fijlrtI" else 0.7 if letter.isupper() else 0.59
