"""Latitude and longitude on a sheet of paper."""

import math
from dataclasses import dataclass

import numpy as np

from msplan.io.instance.network import EARTH_RADIUS_MILES
from msplan.problem.arrays import Floats

WIDEST_REGION = 130  # degrees of longitude
POLAR = 60  # degrees of latitude
SMALLEST_MILES = 1.0  # the extent of a map whose places coincide
WIDTH, TALLEST, MARGIN = 900, 600, 50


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
        return 2 * math.pi * EARTH_RADIUS_MILES * math.cos(math.radians(self.latitude))

    def east_of_centre(self, longitude: Floats) -> Floats:
        return (longitude - self.longitude + 180) % 360 - 180

    def miles(self, places: Floats) -> Floats:
        """East and north of the centre; (places, 2) in and out."""
        north, east = np.radians(places[:, 0]), np.radians(self.east_of_centre(places[:, 1]))
        centre = math.radians(self.latitude)
        if self.world:
            return EARTH_RADIUS_MILES * np.c_[east * math.cos(centre), north - centre]
        x = np.cos(north) * np.sin(east)
        y = math.cos(centre) * np.sin(north) - math.sin(centre) * np.cos(north) * np.cos(east)
        z = math.sin(centre) * np.sin(north) + math.cos(centre) * np.cos(north) * np.cos(east)
        sine = np.hypot(x, y)
        return EARTH_RADIUS_MILES * np.c_[x, y] * (np.arctan2(sine, z) / np.maximum(sine, 1e-300))[:, None]


class Sheet:
    """A frame, `WIDTH` pixels wide, that holds the given places."""

    def __init__(self, places: Floats) -> None:
        self.projection = Projection.around(places)
        miles = self.projection.miles(places)
        extent = np.maximum(np.ptp(miles, axis=0), 1e-9) if np.ptp(miles, axis=0).max() > 1e-6 else SMALLEST_MILES
        self.middle = (miles.min(0) + miles.max(0)) / 2
        self.zoom = float(((np.array([WIDTH, TALLEST]) - 2 * MARGIN) / extent).min())  # pixels to the mile
        self.width, self.height = WIDTH, max(round(np.ptp(miles[:, 1]) * self.zoom) + 2 * MARGIN, 480)

    def pixels(self, places: Floats) -> Floats:
        return self.placed(self.projection.miles(places))

    def placed(self, miles: Floats) -> Floats:
        offset = (miles - self.middle) * self.zoom * [1, -1]
        return (offset + np.array([self.width, self.height]) / 2).round(2)

    def scale_bar(self) -> tuple[float, float]:
        """A round number of miles, and its length in pixels."""
        miles = _round_down(WIDTH / 6 / self.zoom)
        return miles, round(miles * self.zoom, 1)


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((digit for digit in (5, 2) if digit * power <= value), 1)
