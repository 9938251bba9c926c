#!/bin/bash
# Run msplan on several ranks, with the mpiexec of its own environment if that has one.
#
#     mpiexec.sh RANKS solve INSTANCE --out DIR [options]
#
# MSPLAN_MPIEXEC names another launcher. Each rank takes its share of the cores by itself.
set -eu

if [[ ! ${1:-} =~ ^[1-9][0-9]*$ || $# -lt 2 ]]; then
    echo "usage: $(basename "$0") RANKS COMMAND [ARGUMENTS], such as: 2 solve INSTANCE --out plan" >&2
    exit 2
fi
ranks=$1
shift
if ! msplan=$(command -v msplan || command -v "$(dirname "$0")/../.venv/bin/msplan"); then
    echo "mpiexec.sh: msplan is not on PATH. Activate its environment first." >&2
    exit 2
fi
if ! mpiexec=$(command -v "${MSPLAN_MPIEXEC:-$(dirname "$msplan")/mpiexec}" || command -v "${MSPLAN_MPIEXEC:-mpiexec}"); then
    echo "mpiexec.sh: there is no ${MSPLAN_MPIEXEC:-mpiexec}. Run 'pip install mpich', or load your cluster's MPI." >&2
    exit 2
fi
exec "$mpiexec" -n "$ranks" "$msplan" "$@"
