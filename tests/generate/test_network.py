import numpy as np
import pytest

import msplan
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.network import great_circle_miles

EVERYTHING = {"lead_time": 1, "lifetime": 2, "site_costs": True, "budget": True, "nested": True}


def test_each_town_has_routes_from_its_nearest_sites_at_a_cost_that_rises_with_distance():
    instance = msplan.generate_network(facilities=20, customers=60, routes=5)
    miles = great_circle_miles(instance.facility_coordinates, instance.customer_coordinates)
    listed = np.isfinite(instance.cost[0])
    assert (listed == (miles.argsort(0).argsort(0) < 5)).all()
    assert np.corrcoef(miles[listed], instance.cost[0][listed])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("units", [0.7, 12])
def test_the_last_stage_fills_the_units_asked_for(units):
    instance = msplan.generate_network(units=units, sigma=0)
    assert instance.demand[-1].sum() / instance.unit_capacity[-1].sum() == pytest.approx(units, rel=0.01)


@pytest.mark.parametrize("features", [{}, {"shortage": True}, *({name: given} for name, given in EVERYTHING.items())])
def test_every_feature_gives_an_instance_with_a_plan(features):
    instance = msplan.generate_network(facilities=3, customers=6, stages=3, branches=2, units=2, **features)
    assert msplan.solve(instance).status == "optimal"
    assert fingerprint(instance) != fingerprint(msplan.generate_network(facilities=3, customers=6, stages=3, seed=2))


def test_the_command_writes_what_the_library_returns(tmp_path):
    flags = ["--lead-time", "1", "--lifetime", "2", "--site-costs", "--budget", "--nested", "--seed", "4", "--quiet"]
    assert main(["generate", "network", "--out", str(tmp_path), *flags]) == 0
    written = msplan.read_instance(tmp_path)
    assert fingerprint(written) == fingerprint(msplan.generate_network(**EVERYTHING, seed=4))
    assert written.nested
    assert len(written.limits) == 1


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"units": 0}, "units is 0"),
        ({"routes": 0}, "routes is 0"),
        ({"sigma": 5}, "sigma is 5"),
        ({"facilities": 101}, "101 sites need as many towns"),
        ({"stages": 400, "branches": 1}, "at most 50"),
        ({"lead_time": -1}, "lead_time"),
        ({"periods": 1.5}, "periods is 1.5"),
        ({"plants": 31}, "31 plants need as many sites"),
        ({"periods": 10**12}, "Use fewer stages, branches, periods"),
        ({"customers": 10**12}, "too large"),
    ],
)
def test_a_bad_request_names_its_cause(request_, cause):
    with pytest.raises(msplan.InputError, match=cause):
        msplan.generate_network(**request_)


OPERATIONS = {"periods": 3, "products": 2, "plants": 2, "revenue": True, "promise": True, "emissions": True}
SMALL = {"facilities": 3, "customers": 6, "stages": 2, "branches": 2, "units": 2}


@pytest.mark.parametrize("features", [*({name: given} for name, given in OPERATIONS.items()), OPERATIONS])
def test_every_operation_gives_an_instance_with_a_plan(features):
    instance = msplan.generate_network(**SMALL, **features)
    assert instance.operations
    assert msplan.solve(instance, method="ef", gap=0.01).status == "optimal"


def test_products_take_the_capacity_that_the_demand_took_and_each_plant_lacks_one():
    plain, split = msplan.generate_network(**SMALL), msplan.generate_network(**SMALL, products=3, plants=2)
    assert split.load @ split.needs[:, 0] == pytest.approx(plain.demand, abs=0.01)
    assert split.hubs.tolist() == [True, True, True, False, False]
    assert np.bincount(split.supply.facility).tolist() == [0, 0, 0, 6, 6]


def test_a_promise_starts_when_orders_can_arrive():
    assert [limit.stage for limit in msplan.generate_network(promise=True, lead_time=2).limits] == [3, 4]


def test_the_command_writes_the_operations_that_the_library_returns(tmp_path):
    flags = "--periods 3 --products 2 --plants 2 --revenue --promise --emissions --lead-time 1 --lifetime 2 --budget"
    assert main(["generate", "network", "--out", str(tmp_path), *flags.split(), "--site-costs", "--nested"]) == 0
    assert fingerprint(msplan.read_instance(tmp_path)) == fingerprint(
        msplan.generate_network(**EVERYTHING | OPERATIONS)
    )
