import re

import numpy as np
import pytest
from matplotlib.path import Path

from msplan.report.maps import atlas
from msplan.report.outlines import FINE, outlines
from msplan.report.projection import Sheet

PLACES = {
    "date line": [[-18, 178], [-14, -172]],
    "world": [[51, 0], [35, 139], [-34, 151], [37, -122], [-23, -46]],
    "pole": [[90, 0], [80, 0], [80, 120], [80, -120]],
    "antipodes": [[0, 0], [0, 180]],
    "meridian": [[-90, 10], [90, 10]],
    "street": [[47.6, -122.3], [47.6001, -122.3]],
    "point": [[47.6, -122.3]],
}


@pytest.mark.parametrize("name", PLACES)
def test_every_place_has_its_own_spot_on_the_sheet(name):
    sheet = Sheet(places := np.array(PLACES[name], float))
    pixels = sheet.pixels(places)
    assert ((pixels > 0) & (pixels < [sheet.width, sheet.height])).all()
    assert len(np.unique(pixels, axis=0)) == len(places)


def test_the_scale_holds_across_the_date_line_with_north_up():
    sheet = Sheet(places := np.array([[0, 179.5], [0, -179.5], [1, 179.5]]))
    west, east, north = sheet.pixels(places)
    miles, length = sheet.scale_bar()
    assert (east - west) * miles / length == pytest.approx([69.1, 0], abs=0.2)
    assert (north - west) * miles / length == pytest.approx([0, -69.1], abs=0.2)


def test_places_without_coordinates_are_counted_and_their_flows_left_out(planned):
    drawn = atlas(
        planned(facility_coordinates=[[47, -122], [46, np.nan]], customer_coordinates=[[48, -121], [45, -123]])
    )
    assert (drawn.unplaced_sites, drawn.unplaced_customers) == (1, 0)
    last = drawn.layers[-1]
    (site,), hill = last.sites, next(mark for mark in last.customers if mark.name == "Hill")
    assert (site.name, site.amount) == ("North", 1.5)
    assert [flow[:4] for flow in last.flows] == [(site.x, site.y, hill.x, hill.y)]


@pytest.mark.parametrize(
    ("places", "on_land"),
    [
        ([[47.6, -122.3], [46.5, -125.5], [47.7, -117.4]], [True, False, True]),
        ([[48.9, 2.4], [45, -5], [40.4, -3.7], [57, 3]], [True, False, True, False]),
        ([[66, 175], [62, -176], [65, -155]], [True, False, True]),
        ([[40, -100], [0, -30], [60, 100], [-25, 135], [0, -170]], [True, False, True, True, False]),
    ],
)
def test_land_is_drawn_where_land_is(places, on_land):
    sheet = Sheet(places := np.array(places, float))
    rings = (
        np.array(re.findall(r"-?\d+", ring), int).reshape(-1, 2) for ring in outlines(sheet)["land"].split("M")[1:]
    )
    inside = [Path(ring.cumsum(0) / FINE).contains_points(sheet.pixels(places)) for ring in rings]
    assert np.any(inside, axis=0).tolist() == on_land


def test_a_town_is_too_small_for_coasts():
    assert outlines(Sheet(np.array(PLACES["street"]))) == {}
