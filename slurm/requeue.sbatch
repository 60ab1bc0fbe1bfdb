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

cores=${SLURM_CPUS_PER_TASK:-1}
export OMP_NUM_THREADS=$cores
# Open MPI (5, and 4) would bind each rank to one core, however many its task has.
export PRTE_MCA_hwloc_default_binding_policy=none OMPI_MCA_hwloc_base_binding_policy=none

case ${LAUNCHER:-mpiexec} in
    # Open MPI drops SLURM_MPI_TYPE on the other nodes, where a simulation's own srun would need it.
    mpiexec) launch=(mpiexec -n "$SLURM_NTASKS" env ${SLURM_MPI_TYPE:+"SLURM_MPI_TYPE=$SLURM_MPI_TYPE"}) ;;
    srun) launch=(srun --kill-on-bad-exit=1 --cpus-per-task="$cores") ;;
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

# The warning goes to mpiopt as a file in this folder, since a signal would also reach the simulations.
MPIOPT_CONTROL=$(mktemp -d "$PWD/.mpiopt-$SLURM_JOB_ID-XXXXXX" || mktemp -d)
export MPIOPT_CONTROL
trap 'rm -r "$MPIOPT_CONTROL"' EXIT
trap 'touch "$MPIOPT_CONTROL/SIGUSR1"; signalled=1' USR1
trap 'signalled=1' TERM # the ranks get this too

"${launch[@]}" python -m mpiopt run "${arguments[@]}" &
signalled=1
while ((signalled)); do # a signal ends `wait` early
    signalled=0
    wait $!
    code=$?
done
# A launcher may turn an interruption or a crash into any exit code, so ask the journal.
if ((code != 2 && code != 75)); then
    case $(python -m mpiopt status "$MPIOPT_CONTROL/journal" 2>/dev/null) in
        "State: interrupted"* | "State: running"*) code=75 ;;
    esac
fi

# Unless the search was cut short, another run would change nothing.
((code == 75)) || exit "$code"

job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
if ((restarts >= limit)); then
    echo "The search is not done, but MAX_RESTARTS=$limit is reached. Submit the job again to go on." >&2
elif [[ $(squeue --noheader --jobs="$job" --format=%T) == RUNNING ]]; then # so not cancelled
    echo "Requeueing after exit code $code: restart $((restarts + 1)) of at most $limit." >&2
    scontrol requeue "$job"
fi
exit "$code"
