"""Kernels on the flows of a range of nodes: the three passes of an iteration over the solver's one large array.

A flow y with reduced cost z moves to `tau - theta * dz`, where `theta = y / z` and `tau` is the complementarity
aimed at over z. Directions of flows are recomputed where needed, which is cheaper than fetching them.
"""

import math

from msplan.methods.interior.dense import clear_row, dot, invert, multiply
from msplan.methods.interior.simd import LANES, kernel, larger, largest, load, splat, store, total, unless_negative
from msplan.methods.interior.state import Flow, Node
from msplan.problem.arrays import Floats

TINY = 1e-100
KEEP = 0.1  # the least share of a flow, a reduced cost or a slack that one step leaves


@kernel
def advance(f: Flow, aim: float, second: float, primal: float, dual: float, n: int) -> None:
    """Take the corrector's step at one node, letting no flow or reduced cost fall below KEEP of itself."""
    t, width = f.stage[n], f.amount.shape[2]
    weight = f.weight[n] + dual * f.d_weight[1, n]
    for j in range(f.demand.shape[1]):
        if f.demand[n, j] > 0:
            target = aim * f.centre[n] * f.demand[n, j]
            highest = splat(-1.0 / TINY)
            for c in range(0, width, LANES):
                cost, y = load(f.cost, (t, j, c)), load(f.amount, (n, j, c))
                z = larger(cost * f.weight[n] + load(f.price, (n, c)) - f.value[n, j], TINY)
                over_z = unless_negative(cost, 1.0 / z)
                first = cost * f.d_weight[0, n] + load(f.d_price, (0, n, c)) - f.d_value[0, n, j]
                dz = cost * f.d_weight[1, n] + load(f.d_price, (1, n, c)) - f.d_value[1, n, j]
                goal = (target + y * ((first * over_z + 1.0) * first * second - dz)) * over_z
                store(f.amount, (n, j, c), larger(y + (goal - y) * primal, y * KEEP))
                room = z * KEEP - cost * weight - load(f.next_price, (n, c))
                highest = larger(highest, room + unless_negative(-0.5 - cost, -1.0 / TINY))
            f.value[n, j] = min(f.value[n, j] + dual * f.d_value[1, n, j], -largest(highest))
    f.weight[n] = weight
    for c in range(0, width, LANES):
        store(f.price, (n, c), load(f.next_price, (n, c)))


@kernel
def eliminate(f: Flow, node: Node, work: Floats, root: Floats, n: int) -> None:
    """Reduce one node to its prices and tail weight.

    Reports its complementarity, its cost of service, and the worth of what its demand rows are off by.
    """
    t, sites, (clients, width) = f.stage[n], node.inverse.shape[1], root.shape
    clear_row(work, 2)
    clear_row(work, 3)
    products, service, spread = splat(0.0), splat(0.0), splat(0.0)
    predicted = unbalanced = 0.0
    for j in range(clients):
        if f.demand[n, j] <= 0:
            clear_row(root, j)
            continue
        mass, moment, served = splat(0.0), splat(0.0), splat(0.0)
        for c in range(0, width, LANES):
            cost, y = load(f.cost, (t, j, c)), load(f.amount, (n, j, c))
            z = larger(cost * f.weight[n] + load(f.price, (n, c)) - f.value[n, j], TINY)
            theta = y / z
            store(root, (j, c), theta)
            mass += theta
            moment += theta * cost
            served += y
            products += y * z
            service += y * cost
        share = 1.0 / total(mass)
        mean, scale = total(moment) * share, math.sqrt(share)
        predicted += mean * f.demand[n, j]
        unbalanced += abs((total(served) - f.demand[n, j]) * f.value[n, j])
        for c in range(0, width, LANES):
            theta, dearer = load(root, (j, c)), load(f.cost, (t, j, c)) - mean
            store(work, (2, c), load(work, (2, c)) + theta * dearer)
            store(work, (3, c), load(work, (3, c)) + theta * (share * f.demand[n, j]))
            store(root, (j, c), theta * scale)
            spread += theta * dearer * dearer
    f.report[n, 0], f.report[n, 1], f.report[n, 2] = total(products), total(service), unbalanced
    f.service[0, n] = predicted

    _laplacian(node, root, work, n)
    invert(node.inverse, n, sites, work)
    multiply(node.inverse, n, work, 2, node.coupling, n)
    node.stiffness[n] = 1.0 / (node.risk_give[n] + max(total(spread) - dot(work, 2, node.coupling, n), 0.0))
    for c in range(0, width, LANES):
        store(f.load, (0, n, c), load(work, (3, c)))
        store(node.slope, (n, c), load(node.unit_price, (t, c)) + load(node.size, (t, c)) * load(node.coupling, (n, c)))


@kernel
def _laplacian(node: Node, root: Floats, work: Floats, n: int) -> None:
    """The lower triangle of `give + diag(row sums) - root' root`; summing the diagonal avoids a cancellation."""
    matrix, sites, (clients, width) = node.inverse, node.inverse.shape[1], root.shape
    for c in range(0, sites, LANES):
        for i in range(c, sites, 4):
            a, b, d, e = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
            for j in range(clients):
                row = load(root, (j, c))
                a -= row * root[j, i]
                b -= row * root[j, i + 1]
                d -= row * root[j, i + 2]
                e -= row * root[j, i + 3]
            store(matrix, (n, i, c), a)
            if i + 1 < sites:
                store(matrix, (n, i + 1, c), b)
            if i + 2 < sites:
                store(matrix, (n, i + 2, c), d)
            if i + 3 < sites:
                store(matrix, (n, i + 3, c), e)
    for c in range(0, width, LANES):
        diagonal = load(node.give, (n, c))
        if sites < width and c < sites:  # shortage has no price, so its links stay on the diagonal
            for j in range(clients):
                diagonal += load(root, (j, c)) * root[j, sites]
        store(work, (0, c), diagonal)
    for i in range(sites):
        links = 0.0
        for k in range(i):
            links -= matrix[n, i, k]
            work[0, k] -= matrix[n, i, k]
        work[0, i] += links
    for i in range(sites):
        matrix[n, i, i] = work[0, i]
        for k in range(sites, width):
            matrix[n, i, k] = 0.0


@kernel
def prepare(
    f: Flow, node: Node, aim: float, second: float, primal: float, dual: float, work: Floats, root: Floats,
    start: int, stop: int,
) -> None:  # fmt: skip
    """First pass: take the pending step, if any, and eliminate."""
    for n in range(start, stop):
        if primal > 0 or dual > 0:
            advance(f, aim, second, primal, dual, n)
        eliminate(f, node, work, root, n)


@kernel
def press(node: Node, start: int, stop: int) -> None:
    """Carry the right-hand sides of the capacity rows over to the units and the risk row."""
    for n in range(start, stop):
        multiply(node.inverse, n, node.overload, n, node.push, n)
        for c in range(0, node.push.shape[1], LANES):
            store(node.push, (n, c), load(node.push, (n, c)) * load(node.size, (node.stage[n], c)))
        node.overrun[n] -= dot(node.coupling, n, node.overload, n)


@kernel
def _price_direction(f: Flow, node: Node, d_units: Floats, work: Floats, which: int, n: int) -> None:
    t, k, width = f.stage[n], node.decision[n], work.shape[1]
    for c in range(0, width, LANES):
        store(work, (0, c), load(node.overload, (n, c)) - load(node.size, (t, c)) * load(d_units, (k, c)))
    multiply(node.inverse, n, work, 0, work, 1)
    for c in range(0, width, LANES):
        store(f.d_price, (which, n, c), load(work, (1, c)) - load(node.coupling, (n, c)) * f.d_weight[which, n])


@kernel
def predict(f: Flow, node: Node, d_units: Floats, work: Floats, start: int, stop: int) -> None:
    """Second pass: the predictor, and the corrector's right-hand sides.

    Reports the largest relative falls of a flow and of a reduced cost, and the sums of `y dz` and of `dy dz`.
    """
    width = work.shape[1]
    for n in range(start, stop):
        _price_direction(f, node, d_units, work, 0, n)
        t, d_weight = f.stage[n], f.d_weight[0, n]
        clear_row(work, 4)
        clear_row(work, 5)
        rise, fall, cross, square = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        centring_cost, second_cost = splat(0.0), splat(0.0)
        for j in range(f.demand.shape[1]):
            if f.demand[n, j] <= 0:
                continue
            mass, moved, reciprocals = splat(0.0), splat(0.0), splat(0.0)
            for c in range(0, width, LANES):
                cost = load(f.cost, (t, j, c))
                z = cost * f.weight[n] + load(f.price, (n, c)) - f.value[n, j]
                over_z = unless_negative(cost, 1.0 / larger(z, TINY))
                theta = load(f.amount, (n, j, c)) * over_z
                store(work, (0, c), over_z)
                mass += theta
                moved += theta * (cost * d_weight + load(f.d_price, (0, n, c)))
                reciprocals += over_z
            share = 1.0 / total(mass)
            d_value = f.d_value[0, n, j] = (f.demand[n, j] + total(moved)) * share
            seconds = splat(0.0)
            for c in range(0, width, LANES):
                y, over_z = load(f.amount, (n, j, c)), load(work, (0, c))
                dz = load(f.cost, (t, j, c)) * d_weight + load(f.d_price, (0, n, c)) - d_value
                relative = dz * over_z
                rise, fall = larger(rise, relative), larger(fall, 0.0 - relative)
                product = y * dz * (relative + 1.0)  # minus dy dz
                cross += y * dz
                square -= product
                store(work, (1, c), product * over_z)
                seconds += product * over_z
            target = f.centre[n] * f.demand[n, j]
            centring_mean, second_mean = total(reciprocals) * share, total(seconds) * share
            for c in range(0, width, LANES):
                cost, over_z = load(f.cost, (t, j, c)), load(work, (0, c))
                theta = load(f.amount, (n, j, c)) * over_z
                centring, second = (over_z - theta * centring_mean) * target, load(work, (1, c)) - theta * second_mean
                store(work, (4, c), load(work, (4, c)) + centring)
                store(work, (5, c), load(work, (5, c)) + second)
                centring_cost += centring * cost
                second_cost += second * cost
        for c in range(0, width, LANES):
            store(f.load, (1, n, c), load(work, (4, c)))
            store(f.load, (2, n, c), load(work, (5, c)))
        f.service[1, n], f.service[2, n] = total(centring_cost), total(second_cost)
        f.report[n, 0], f.report[n, 1] = 1.0 + largest(rise), largest(fall)
        f.report[n, 2], f.report[n, 3] = total(cross), total(square)


@kernel
def correct(
    f: Flow, node: Node, d_units: Floats, aim: float, second: float, work: Floats, start: int, stop: int
) -> None:
    """Third pass: the corrector. Reports the largest relative falls of a flow and of a reduced cost."""
    width = work.shape[1]
    for n in range(start, stop):
        _price_direction(f, node, d_units, work, 1, n)
        t = f.stage[n]
        primal, dual = splat(0.0), splat(0.0)
        for j in range(f.demand.shape[1]):
            if f.demand[n, j] <= 0:
                continue
            target = aim * f.centre[n] * f.demand[n, j]
            mass, served = splat(0.0), splat(0.0)
            for c in range(0, width, LANES):
                cost, y = load(f.cost, (t, j, c)), load(f.amount, (n, j, c))
                z = cost * f.weight[n] + load(f.price, (n, c)) - f.value[n, j]
                over_z = unless_negative(cost, 1.0 / larger(z, TINY))
                first = cost * f.d_weight[0, n] + load(f.d_price, (0, n, c)) - f.d_value[0, n, j]
                dearer = cost * f.d_weight[1, n] + load(f.d_price, (1, n, c))
                goal = (target + y * ((first * over_z + 1.0) * first * second - dearer)) * over_z
                store(work, (0, c), over_z)
                store(work, (1, c), goal)
                store(work, (2, c), dearer)
                mass += y * over_z
                served += goal
            d_value = f.d_value[1, n, j] = (f.demand[n, j] - total(served)) / total(mass)
            for c in range(0, width, LANES):
                y, over_z = load(f.amount, (n, j, c)), load(work, (0, c))
                primal = larger(primal, (y - load(work, (1, c)) - y * over_z * d_value) / larger(y, TINY))
                dual = larger(dual, (d_value - load(work, (2, c))) * over_z)
        f.report[n, 0], f.report[n, 1] = largest(primal), largest(dual)
