import numpy as np
import pytest

from msplan.report.maps import atlas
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
    assert 2 <= len(sheet.graticule()) <= 50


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
