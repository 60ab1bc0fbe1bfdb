#!/bin/bash
# A job that requeues itself until the search is done, at most MAX_RESTARTS times (default 10).
#
#   sbatch requeue.sbatch problem.toml [flags of `mpiopt run`]
#
# `scancel JOBID` ends it for good.

#SBATCH --job-name=mpiopt
#SBATCH --ntasks=24
#SBATCH --time=04:00:00
#SBATCH --output=mpiopt-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# Start no evaluation in the last 300 seconds. Make this a little longer than one evaluation.
#SBATCH --signal=B:USR1@300

# Load MPI and Python here, unless they are loaded in the shell that you submit from:
# module load openmpi
# source "$HOME/venvs/mpiopt/bin/activate"

export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}

case ${LAUNCHER:-mpiexec} in
    mpiexec) launch=(mpiexec -n "$SLURM_NTASKS") ;;
    srun) launch=(srun --kill-on-bad-exit=1 --cpus-per-task="$OMP_NUM_THREADS") ;;
    *) echo "LAUNCHER must be mpiexec or srun, not $LAUNCHER." >&2 && exit 2 ;;
esac

restarts=${SLURM_RESTART_COUNT:-0}
limit=${MAX_RESTARTS:-10}
[[ $limit =~ ^(0|[1-9][0-9]*)$ ]] || { echo "MAX_RESTARTS must be a whole number, not $limit." >&2 && exit 2; }

# --fresh is for the first run alone: a restart must resume.
arguments=()
for word in "${@:-mpiopt.toml}"; do
    [[ $word == --fresh && $restarts -gt 0 ]] || arguments+=("$word")
done

# The shell has work left after the run, so it stays, and passes the signal on.
result=$(mktemp)
"${launch[@]}" python -m mpiopt run "${arguments[@]}" >"$result" &
launcher=$!
trap 'interrupted=1; kill -USR1 "$launcher" 2>/dev/null' USR1
trap 'interrupted=1' TERM # SLURM sends this to the ranks too
interrupted=1
while ((interrupted)); do # a signal ends `wait` early
    interrupted=0
    wait "$launcher"
    code=$?
done
cat "$result"
# Compiled code that calls exit or STOP can end a run with code 0, but then no result is printed.
[[ $code != 0 || -s $result ]] || code=75
rm -f "$result"

# Finished, failed, bad input, or no such program: another run would change nothing.
# What remains is an interrupted run (75), or one that was killed, by a crashing evaluation say.
case $code in 0 | 1 | 2 | 126 | 127) exit "$code" ;; esac

job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
if ((restarts >= limit)); then
    echo "The search is not done, but MAX_RESTARTS=$limit is reached. Submit the job again to go on." >&2
elif [[ $(squeue --noheader --jobs="$job" --format=%T) == RUNNING ]]; then # so not cancelled
    echo "Requeueing after exit code $code: restart $((restarts + 1)) of at most $limit." >&2
    scontrol requeue "$job"
fi
exit "$code"
