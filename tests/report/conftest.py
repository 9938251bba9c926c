"""Plans made by hand, so that every figure in a report is known, and a reader for the page."""

from html.parser import HTMLParser
from xml.etree.ElementTree import Element, TreeBuilder

import numpy as np
import pytest

from msplan import Instance, Result, Status
from msplan.problem.completion import schedule_from_units
from msplan.problem.plan import Flows, price_plan
from msplan.problem.result import Step
from msplan.report import plots

TOWNS = {
    "parent": [-1, 0, 0],
    "probability": [1, 0.75, 0.25],
    "nodes": ["now", "low", "high"],
    "facilities": ["North", "South"],
    "customers": ["Hill", "Port"],
    "demand": [[10, 20], [10, 20], [30, 50]],
    "cost": [[1, 5], [5, 1]],
    "maintenance_cost": 100,
    "build_cost": 1000,
    "unit_capacity": 10,
    "initial_units": [1, 0],
    "shortage_cost": [np.inf, 50],
    "risk_weight": 0.5,
    "confidence": 0.5,
    "risk_measure": "stagewise",
    "name": "towns",
}


class Page(HTMLParser):
    """The page as an element tree; a tag closed out of turn fails the test."""

    def __init__(self, text):
        super().__init__()
        self.builder, self.open = TreeBuilder(), []
        self.feed(text)
        assert self.open == []
        self.root = self.builder.close()

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        self.open.append(tag)
        if tag in ("meta", "br", "input"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        if self.open:
            self.builder.data(data)

    def sections(self):
        return {section.get("id"): section for section in self.root.iter("section")}

    def text(self, part):
        element = part if isinstance(part, Element) else self.sections()[part]
        return " ".join("".join(element.itertext()).split())

    def cards(self):
        return {self.text(card[0]): self.text(card[1]) for card in self.root.findall(".//dl/div")}

    def rows(self, section):
        return [list(map(self.text, row)) for row in self.sections()[section].findall(".//tbody/tr")]


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing the charts is most of the time that a page takes."""
    monkeypatch.setattr(plots, "chart", lambda title, *_: title)


@pytest.fixture(scope="session")
def parse():
    return Page


@pytest.fixture(scope="session")
def planned():
    """Each site serves the customer at its own position, as far as its units allow.

    With the defaults the nodes cost 2,330, 330 and 5,270, and Port lacks 10 at "high".
    """

    def planned(units=((1, 2), (1, 2), (3, 4)), **changes):
        instance, units = Instance.from_arrays(**TOWNS | changes), np.array(units, float)
        served = np.minimum(10 * units, instance.demand)
        node, site = np.nonzero(served)
        plan = price_plan(instance, schedule_from_units(instance, units), Flows(node, site, site, served[node, site]))
        steps = (Step(0.1, 0, -np.inf, np.inf), Step(0.5, 1, plan.objective / 2, plan.objective))
        return Result(instance, "multistage", "direct", Status.OPTIMAL, plan, 0.99 * plan.objective, 1.0, 1, steps)

    return planned


@pytest.fixture(scope="session")
def awkward(planned):
    return planned(
        name="</title><script>x</script>",
        nodes=["#N/A", "bell\x07\x00\u202e", "_x0041_ {{ 7 * 7 }}"],
        facilities=["</svg>", "=1+1"],
        customers=['"><i>&amp;', "<b>x</b>"],
        facility_coordinates=[[47, -122], [46, -120]],
        customer_coordinates=[[47.5, -121], [45, -123]],
    )
