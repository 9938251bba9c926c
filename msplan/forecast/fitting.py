"""Fit growth to a history, reduce its paths to a tree, and test it on the last stages."""

import numpy as np

from msplan.forecast.cycles import fit_periods
from msplan.forecast.growth import Growth, fit_growth, stages_seen
from msplan.forecast.history import History
from msplan.forecast.levels import level_notes, listed, stage_levels
from msplan.forecast.outcome import QUANTILES, BackTest, Bands, Fit, within
from msplan.forecast.periods import YEAR, stage_days
from msplan.forecast.reduction import PATHS_PER_BRANCH, grow_tree
from msplan.forecast.request import Request
from msplan.forecast.spread import amount, kept, span
from msplan.problem.arrays import Floats
from msplan.problem.errors import InputError
from msplan.problem.schema import LARGEST
from msplan.problem.tree import Tree
from msplan.runtime.memory import available_memory

FRESH_PATHS = 1000
MOST_PATHS, SAMPLE_VALUES = 20_000, 10_000_000
LEAST_STAGES = 2  # of history: one change gives a trend, and a second its uncertainty


def fit(history: History, request: Request) -> Fit:
    lag = history.calendar.periods_in(request.stage_length)
    count = _sample_size(request, len(history.series))
    levels = _levels(history, len(history.demand), lag, request)
    _check_length(history, levels, lag, request)
    cycle = request.cycle
    periods = fit_periods(history, cycle, lag, request.measure, request.missing) if cycle else None
    growth = _growth(history, levels, lag, request, request.stages)
    for_sample, for_tree, for_paths, for_test = np.random.default_rng(request.seed).spawn(4)
    walk = growth.walk(count, for_sample)
    sample = growth.paths(walk)
    tree, demand = grow_tree(growth, request.branching, walk, sample, for_tree)
    paths = growth.sample(FRESH_PATHS, for_paths)
    if (beyond := np.maximum(demand.max(0), paths.max((0, 1))) > LARGEST).any():
        raise InputError(
            f"{history.source}: the demand of {listed(history.series, beyond)} grows beyond {LARGEST:g}. "
            "Use fewer --stages, --damping, a smaller --scale, or --since to leave out erratic early dates."
        )
    quantiles = np.quantile(sample.sum(2), QUANTILES, axis=0)
    _check_band(history, tree, demand, quantiles)
    notes = level_notes(history, lag, request.missing)
    return Fit(
        history,
        _totals(levels),
        growth,
        tree,
        demand,
        paths,
        Bands(len(levels) - 1 + lag * np.arange(request.stages), quantiles),
        tuple(kept(demand[at], tree.probability[at], sample[:, t]) for t, at in enumerate(tree.levels) if t),
        _back_test(history, levels, lag, request, count, for_test),
        (*history.notes, *notes, *_cautions(history, stages_seen(levels, lag), lag, request)),
        periods,
        request.measure,
    )


def _levels(history: History, end: int, lag: int, request: Request) -> Floats:
    readings = None if history.readings is None else history.readings[:end]
    return request.scale * stage_levels(history.demand[:end], lag, request.measure, request.missing, readings)


def _totals(levels: Floats) -> Floats:
    return np.where(np.isnan(levels).all(1), np.nan, np.nansum(levels, 1))


def _growth(history: History, levels: Floats, lag: int, request: Request, stages: int) -> Growth:
    year = YEAR / history.calendar.days
    seasonal = _splits_years(request) and _shows_seasons(history, stages_seen(levels, lag), lag)
    return fit_growth(levels, lag, stages, year, seasonal, request.damping)


def _splits_years(request: Request) -> bool:
    years = stage_days(request.stage_length) / YEAR
    return abs(years - round(years)) > 0.01 * years


def _shows_seasons(history: History, seen: float, lag: int) -> bool:
    """Whether changes were seen to end in every season twice."""
    return ((seen - 1) * lag + 1) * history.calendar.days >= 1.99 * YEAR


def _sample_size(request: Request, customers: int) -> int:
    count = min(MOST_PATHS, max(FRESH_PATHS, SAMPLE_VALUES // (request.stages * customers)))
    crowd = max(count, PATHS_PER_BRANCH * max(request.branches))
    needed = 8 * customers * (6 * count * request.stages + 10 * crowd + 6 * request.nodes)
    if needed > (available := available_memory()):
        raise InputError(
            f"a tree of {request.nodes:,} nodes for {customers:,} customers needs about {needed // 2**20:,} MiB of "
            f"memory, and {available // 2**20:,} MiB are available. Use fewer stages, branches or customers."
        )
    return count


def _check_length(history: History, levels: Floats, lag: int, request: Request) -> None:
    label = history.calendar.label
    if len(levels) > lag and not (levels[-1 - lag :] > 0).any():
        raise InputError(f"{history.source}: demand is zero throughout the last stage, so there is nothing to grow.")
    if (seen := stages_seen(levels, lag)) < LEAST_STAGES:
        raise InputError(
            f"{history.source}: the history is too short. From {label(0)} to {label(len(levels) - 1)} it shows growth "
            f'over {np.floor(10 * seen) / 10:g} stages of "{request.stage_length}", and a fit needs {LEAST_STAGES}. '
            "Give more history or a shorter --stage-length."
        )


def _check_band(history: History, tree: Tree, demand: Floats, quantiles: Floats) -> None:
    """Where the band spans orders of magnitude, a few paths carry the mean out of it, and the tree with it."""
    for stage, level in enumerate(tree.levels):
        low, high = quantiles[[0, -1], stage]
        mean = tree.probability[level] @ demand[level].sum(1)
        if not within(mean, low, high):
            raise InputError(
                f"{history.source}: the history is too erratic to look so far ahead. At stage {stage + 1} the mean "
                f"demand, {amount(mean)}, lies outside the 90% band, {span(low, high)}. Give --stages {stage}, a "
                "longer --stage-length, or --since to leave out erratic early dates."
            )


def _back_test(
    history: History, levels: Floats, lag: int, request: Request, count: int, random: np.random.Generator
) -> BackTest | None:
    """Hold out as many stages as the tree looks ahead, but no more than a third of the history."""
    held = min(max(request.stages - 1, 1), int(stages_seen(levels, lag) / 3))
    end = len(levels) - held * lag
    earlier = _levels(history, end, lag, request)  # filled afresh, or a bridged gap would leak the future
    if not held or stages_seen(earlier, lag) < LEAST_STAGES:
        return None
    begun, periods = ~np.isnan(earlier[-1]), end - 1 + lag * np.arange(held + 1)
    sample = _growth(history, earlier, lag, request, held + 1).sample(count, random)[:, :, begun]
    inside = within(levels[periods][:, begun], *np.quantile(sample, (QUANTILES[0], QUANTILES[-1]), axis=0))
    return BackTest(periods, np.quantile(sample.sum(2), QUANTILES, axis=0), _totals(levels[:, begun]), inside.mean(1))


def _cautions(history: History, seen: float, lag: int, request: Request) -> list[str]:
    cases = [
        (request.stages - 1 > seen, "The tree looks further ahead than the history looks back."),
        (
            _splits_years(request) and not _shows_seasons(history, seen, lag),
            "The history is too short to tell seasons from growth, so seasonal swings count as uncertainty.",
        ),
    ]
    return [text for holds, text in cases if holds]
