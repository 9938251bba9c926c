#!/bin/bash
# Solve an instance on every task of the job. Before the time limit the job checkpoints, requeues itself and resumes.
#
#     sbatch --nodes=2 --ntasks=2 solve.sbatch INSTANCE --out DIR [options of msplan solve]
#
# msplan must be on PATH. Options of sbatch override the lines below, and these variables are read:
#     MSPLAN_LAUNCHER       srun (the default) or mpiexec
#     MSPLAN_MPIEXEC        which mpiexec (default: the one beside msplan, or else the one on PATH)
#     MSPLAN_MAX_REQUEUES   how often the job may requeue itself (default: 20)
#     SLURM_MPI_TYPE        srun's --mpi, if the one chosen from the MPI library is wrong for your site
#
#SBATCH --job-name=msplan
#SBATCH --output=msplan-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
set -u

warned=0 stopping=0 launcher=""
stop_solver() {
    stopping=1
    if [ -n "$launcher" ]; then kill -USR1 "$launcher" 2>/dev/null; fi
}
trap 'warned=1; stop_solver' USR1
trap stop_solver TERM

if ! msplan=$(command -v msplan); then
    echo "solve.sbatch: msplan is not on PATH. Activate its environment before sbatch." >&2
    exit 2
fi
restarts=${SLURM_RESTART_COUNT:-0}
if [ "$restarts" -gt 0 ]; then set -- "$@" --resume; fi

case ${MSPLAN_LAUNCHER:-srun} in
srun)
    if [ -z "${SLURM_MPI_TYPE:-}" ]; then
        case $("$msplan" doctor --library 2>/dev/null) in
        *CRAY*) ;;
        *MPICH* | *Intel*) export SLURM_MPI_TYPE=pmi2 ;;
        *"Open MPI"*) export SLURM_MPI_TYPE=pmix ;;
        esac
    fi
    # MPICH names its shared memory after the step, and crashes on what a killed step of that number left behind.
    for ((k = 0; k < restarts; k++)); do srun --nodes=1 --ntasks=1 --mpi=none true; done
    launch=(srun --kill-on-bad-exit=1 ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"})
    ;;
mpiexec)
    mpiexec=$(dirname "$msplan")/mpiexec
    if [ ! -x "$mpiexec" ]; then mpiexec=mpiexec; fi
    launch=("${MSPLAN_MPIEXEC:-$mpiexec}" -n "${SLURM_NTASKS:-${SLURM_JOB_NUM_NODES:-1}}")
    ;;
*)
    echo "solve.sbatch: MSPLAN_LAUNCHER is \"$MSPLAN_LAUNCHER\"; it must be srun or mpiexec." >&2
    exit 2
    ;;
esac

code=75
if [ "$stopping" = 0 ]; then
    # A trap runs only between commands, so the launcher goes in the background; a signal also ends a wait early.
    "${launch[@]}" "$msplan" solve "$@" &
    launcher=$!
    while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done
    wait "$launcher"
    code=$?
fi

case $warned:$code in
0:* | 1:0 | 1:2 | 1:3) exit "$code" ;;
esac
if [ "$restarts" -ge "${MSPLAN_MAX_REQUEUES:-20}" ]; then
    echo "solve.sbatch: requeued $restarts times already. Submit again with --resume to go on." >&2
    exit "$code"
fi
echo "solve.sbatch: the time limit is near; requeueing to resume."
scontrol requeue "$SLURM_JOB_ID" || exit "$code"
