#!/bin/bash
# Run a study as a job array. Each task does a share, and the last to finish merges the parts into tables and charts.
#
#     sbatch --array=1-8 study.sbatch NAME --out DIR [options of msplan study]
#
# msplan must be on PATH. A task that nears its time limit requeues itself, at most MSPLAN_MAX_REQUEUES (20) times.
# Submitting the same line again does whatever is still missing.
#
#SBATCH --job-name=msplan-study
#SBATCH --output=msplan-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --ntasks=1
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
set -u

step=${SLURM_ARRAY_TASK_STEP:-1} first=${SLURM_ARRAY_TASK_MIN:-1} last=${SLURM_ARRAY_TASK_MAX:-1}
parts=$(((last - first) / step + 1))
if [ "$parts" != "${SLURM_ARRAY_TASK_COUNT:-1}" ]; then
    echo "study.sbatch: the array must be one range, such as --array=1-8." >&2
    exit 2
fi

warned=0
msplan study "$@" --part "$(((${SLURM_ARRAY_TASK_ID:-1} - first) / step + 1))/$parts" &
study=$!
trap 'warned=1; kill -USR1 "$study" 2>/dev/null' USR1
trap 'kill -TERM "$study" 2>/dev/null' TERM
while kill -0 "$study" 2>/dev/null; do wait "$study"; done
wait "$study"
code=$?

if [ "$warned" = 1 ] && [ "$code" -gt 3 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MSPLAN_MAX_REQUEUES:-20}" ]; then
    echo "study.sbatch: the time limit is near; requeueing to continue."
    # The bare job id of an array's last task would name the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}" && exit 0
fi
exit "$code"
