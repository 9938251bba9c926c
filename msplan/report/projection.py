"""Latitude and longitude on a sheet of paper."""

import math
from dataclasses import dataclass

import numpy as np

from msplan.problem.arrays import Floats

EARTH_MILES = 3958.8
WIDEST_REGION = 130  # degrees of longitude
POLAR = 60  # degrees of latitude
SMALLEST_MILES = 1.0  # the extent of a map whose places coincide
WIDTH, TALLEST, MARGIN = 900, 560, 60


@dataclass(frozen=True)
class Projection:
    """Azimuthal equidistant for a region, equirectangular for the world; the scale is true at the centre."""

    latitude: float
    longitude: float
    world: bool

    @classmethod
    def around(cls, places: Floats) -> "Projection":
        """Centred opposite the widest empty stretch of longitude, so that the date line splits nothing."""
        east = np.sort(places[:, 1] % 360)
        empty = np.diff(east, append=east[0] + 360)
        widest, north = empty.argmax(), places[:, 0]
        world = 360 - empty[widest] > WIDEST_REGION and north.min() < POLAR and north.max() > -POLAR
        return cls((north.min() + north.max()) / 2, (east[widest] + empty[widest] / 2) % 360 - 180, bool(world))

    @property
    def circuit(self) -> float:
        """The miles once around the centre's parallel."""
        return 2 * math.pi * EARTH_MILES * math.cos(math.radians(self.latitude))

    def east_of_centre(self, longitude: Floats) -> Floats:
        return (longitude - self.longitude + 180) % 360 - 180

    def miles(self, places: Floats) -> Floats:
        """East and north of the centre; (places, 2) in and out."""
        north, east = np.radians(places[:, 0]), np.radians(self.east_of_centre(places[:, 1]))
        centre = math.radians(self.latitude)
        if self.world:
            return EARTH_MILES * np.c_[east * math.cos(centre), north - centre]
        x = np.cos(north) * np.sin(east)
        y = math.cos(centre) * np.sin(north) - math.sin(centre) * np.cos(north) * np.cos(east)
        z = math.sin(centre) * np.sin(north) + math.cos(centre) * np.cos(north) * np.cos(east)
        sine = np.hypot(x, y)
        return EARTH_MILES * np.c_[x, y] * (np.arctan2(sine, z) / np.maximum(sine, 1e-300))[:, None]


class Sheet:
    """A frame, `WIDTH` pixels wide, that holds the given places."""

    def __init__(self, places: Floats) -> None:
        self.places, self.projection = places, Projection.around(places)
        miles = self.projection.miles(places)
        extent = np.maximum(np.ptp(miles, axis=0), 1e-9) if np.ptp(miles, axis=0).max() > 1e-6 else SMALLEST_MILES
        self.middle = (miles.min(0) + miles.max(0)) / 2
        self.zoom = float(((np.array([WIDTH, TALLEST]) - 2 * MARGIN) / extent).min())  # pixels to the mile
        self.width, self.height = WIDTH, max(round(np.ptp(miles[:, 1]) * self.zoom) + 2 * MARGIN, 240)

    def pixels(self, places: Floats) -> Floats:
        return self.placed(self.projection.miles(places))

    def placed(self, miles: Floats) -> Floats:
        offset = (miles - self.middle) * self.zoom * [1, -1]
        return (offset + np.array([self.width, self.height]) / 2).round(1)

    def scale_bar(self) -> tuple[float, float]:
        """A round number of miles, and its length in pixels."""
        miles = _round_down(WIDTH / 6 / self.zoom)
        return miles, round(miles * self.zoom, 1)

    def graticule(self) -> list[tuple[str, str, float, float]]:
        """Parallels and meridians: the points of each, its name, and where to write that."""
        centre, reach = self.projection, math.degrees(WIDTH / self.zoom / EARTH_MILES)
        sideways = min(reach / max(math.cos(math.radians(centre.latitude)), 0.01), 179.99)
        north = np.linspace(max(centre.latitude - reach, -90), min(centre.latitude + reach, 90), 121)
        east = centre.longitude + np.linspace(-sideways, sideways, 121)
        lines = []
        for across, span, names in ((0, north, "NS"), (1, east, "EW")):
            step = 30 if reach > 150 else _round_down(np.ptp(span) / 8)
            for degrees in step * np.arange(math.ceil(span[0] / step), math.floor(span[-1] / step) + 1):
                fixed = np.full(len(span), degrees)
                points = self.pixels(np.c_[north, fixed] if across else np.c_[fixed, east])
                inside = np.flatnonzero(((points > 0) & (points < [self.width, self.height])).all(1))
                if len(inside) > 1:
                    shown = points[max(inside[0] - 1, 0) : inside[-1] + 2]
                    signed = round((degrees + 180) % 360 - 180, 8)
                    name = f"{abs(signed):.8g}°{names[int(signed < 0)] if signed % 180 else ''}"
                    x, y = points[inside[-1] if across else inside[0]]
                    path = " ".join(f"{a:g},{b:g}" for a, b in shown)
                    lines.append((path, name * bool(y < self.height - 30), x + 3, max(y - 3, 12)))
        return lines


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((digit for digit in (5, 2) if digit * power <= value), 1)
