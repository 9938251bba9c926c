"""`without.py ENGINE solve ...` runs the msplan command with one engine left out, for the benchmark."""

import sys

from msplan.cli.main import command
from msplan.engines import tuning
from msplan.search import schedule

if __name__ == "__main__":
    left_out = sys.argv.pop(1)
    if left_out == "flow_covers":
        tuning.COVERED_FLOWS = 0
    if left_out == "tables":
        tuning.MOST_STATES = 0
    if left_out == "branches":
        tuning.BRANCH_AT = -1.0
    schedule.METHODS["auto"] = tuple(
        step._replace(engines=tuple(each for each in step.engines if not each.path.startswith(f"{left_out}.")))
        for step in schedule.METHODS["auto"]
    )
    command()
