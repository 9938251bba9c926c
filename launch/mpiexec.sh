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
case $("$mpiexec" --version 2>&1 || true) in
*OpenRTE* | *"Open MPI"*) ;;
*) exec "$mpiexec" -n "$ranks" "$msplan" "$@" ;;
esac

# Open MPI answers Ctrl-C and SIGTERM by killing its ranks, but passes SIGUSR1 on. So it runs in a process group of
# its own, where only this script's signals reach it. A second Ctrl-C does kill the ranks.
set +e -m
"$mpiexec" -n "$ranks" "$msplan" "$@" </dev/null &
launcher=$!
set +m
trap 'kill -USR1 "$launcher" 2>/dev/null' TERM USR1 HUP
trap 'kill -USR1 "$launcher" 2>/dev/null; trap "kill $launcher 2>/dev/null" INT' INT
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
wait "$launcher"
