"""What each of the service's customers stands for, in the instance's own names."""

from typing import Literal, NamedTuple

import numpy as np

from msplan.model.service import Service
from msplan.problem.instance import Instance
from msplan.problem.plan import end_shape


class Destination(NamedTuple):
    kind: Literal["customer", "mandatory", "hub"]  # "mandatory" is that part of a demand whose rest may go unserved
    name: str  # of the customer or the site
    product: str  # empty if the instance has none
    load: float  # the flow that one amount takes


def destinations(instance: Instance, service: Service) -> tuple[Destination, ...]:
    names, products = (*instance.customers, *instance.sites.names), instance.products or ("",)
    product, place = np.divmod(service.end, end_shape(instance)[2])
    split = service.mandatory & (np.bincount(service.end)[service.end] > 1)
    return tuple(
        Destination("hub" if hub else "mandatory" if part else "customer", names[j], products[q], load)
        for hub, part, j, q, load in zip(service.is_hub, split, place, product, service.load.tolist(), strict=True)
    )
