"""Tighter forms of the user's rules, which whole units and whole sites satisfy.

A rule's figure is rounded to a multiple of what its terms have in common: a budget of 250 buys two units at 100, and
so is worth only 200. And a rule on one site leaves room only as far as that site has opened, so a site that is a tenth
open gets a tenth of its grid connection.
"""

import numpy as np

from msplan.model.affine import Affine
from msplan.model.design import WHOLE_RULE
from msplan.model.draft import Draft
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance

DECIMALS = 3  # of the terms whose common divisor is sought
LEAST_GAIN = 0.02  # of a rule's largest term; a smaller rounding does not repay another row
EASED = 1e-12  # of a rule's terms, for rounding errors


def cut(instance: Instance, draft: Draft) -> None:
    rules, node = draft.users_rules()
    if not len(rules):
        return
    terms = Affine(rules.matrix, np.zeros(len(rules)))
    divisor, eased = _common_divisors(rules), EASED * draft.most(Affine(abs(rules.matrix), terms.constant))
    whole = np.floor((rules.constant + eased) / np.where(divisor > 0, divisor, 1)) * divisor + eased
    gains = (divisor > 0) & (rules.constant - whole > LEAST_GAIN * rules.largest(abs(rules.matrix.data)))
    level, gate = np.where(gains, whole, rules.constant), draft.gates_of(rules)
    gated = (gate >= 0) & (level > eased)
    rows = terms + Affine.variables(np.where(gated, gate, -1), rules.matrix.shape[1], 1.0) * level
    if len(chosen := np.flatnonzero(gains | gated)):
        names = list(map(str, range(1, chosen[-1] + 2)))  # for exported files
        draft.require(WHOLE_RULE, rows[chosen], node[chosen], chosen, cut=True, items=names)


def _common_divisors(rules: Affine) -> Floats:
    """Of each rule's terms, or 0 where they have too many decimals."""
    scaled, edges = abs(rules.matrix.data) * 10**DECIMALS, rules.matrix.indptr
    odd = (abs(scaled - scaled.round()) > 0.1 * EASED * scaled) | (scaled > 2**53)
    divisor, filled = np.zeros(len(rules)), edges[1:] > edges[:-1]
    divisor[filled] = np.gcd.reduceat(np.where(odd, 1, scaled).round().astype(np.int64), edges[:-1][filled])
    return divisor / 10**DECIMALS * ~rules.largest(odd)
