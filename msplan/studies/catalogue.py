"""The studies, by name."""

from functools import partial

from msplan.generate.ev import PATTERNS
from msplan.io.wording import suggestion
from msplan.problem.errors import InputError
from msplan.studies import ev_reports, grid_reports, measures
from msplan.studies.design import Setting, Solver, Study
from msplan.studies.grid_reports import CASE_FACTORS, SIZE_FACTORS
from msplan.studies.sweeps import LEVELS, TREES, sweep

BOTH_MODELS = (Solver("two-stage"), Solver("multistage"))


def _sensitivity(factor: str, words: str) -> Study:
    about = f"the value of multistage against {words}"
    return Study(about, sweep(factor), measures.value, partial(grid_reports.sensitivity, factor))


STUDIES = {
    "branches": _sensitivity("branches", "the number of branches"),
    "stages": _sensitivity("stages", "the number of stages"),
    "risk-weight": _sensitivity("risk_weight", "the risk weight"),
    "sigma": _sensitivity("sigma", "the spread of demand"),
    "cases": Study(
        "how often the guideline gives each of its three cases",
        sweep(*CASE_FACTORS, trees=("dependent",), most_stages=8),
        partial(measures.value, bounds_only=True),
        grid_reports.cases,
    ),
    "tightness": Study(
        "how far the paper's bounds are from the value of multistage",
        [Setting(tree) for tree in TREES],
        measures.value,
        grid_reports.tightness,
    ),
    "approximation": Study(
        "the approximation's cost over the best plan's",
        sweep(*SIZE_FACTORS),
        measures.ratio,
        grid_reports.approximation,
    ),
    "timing": Study(
        "times and gaps of auto, the extensive form, the approximation and SDDiP",
        [
            *sweep(*SIZE_FACTORS, trees=TREES[:1], most_stages=8),
            *sweep(*SIZE_FACTORS[:2], trees=TREES[1:], most_stages=8),
        ],
        measures.timing,
        grid_reports.timing,
        (Solver("two-stage", "ef-plain"), *(Solver(method=m) for m in ("ef-plain", "ef", "auto", "approx", "sddip"))),
        instances=1,
    ),
    "patterns": Study(
        "the charging network's plans under the four demand patterns",
        [Setting(stages=len(ev_reports.STAGES), pattern=pattern) for pattern in PATTERNS],
        measures.plan,
        ev_reports.patterns,
        (*BOTH_MODELS, Solver(method="approx")),
        instances=1,
    ),
    "risk-curve": Study(
        "the charging network's objective, mean and 95th-percentile stage costs against the risk weight",
        [Setting(stages=len(ev_reports.STAGES), pattern="I", risk_weight=weight) for weight in LEVELS["risk_weight"]],
        measures.plan,
        ev_reports.risk_curve,
        BOTH_MODELS,
        instances=1,
    ),
}


def study_named(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f'the study "{name}" is unknown.{suggestion(name, list(STUDIES))} See msplan study --list.')
    return STUDIES[name]
