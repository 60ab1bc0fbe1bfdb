#!/bin/bash
# A series of problems, one for each [[series]] entry of the file, sharing 95 workers on four nodes.
#
#   sbatch series.sbatch series.toml [flags of `mpiopt run`]
#
# Every node must see the problem's folder. The results go to mpiopt-JOBID.json, the progress to the log.
# If time runs out, the job ends with exit code 75, and the same command resumes it.

#SBATCH --job-name=mpiopt-series
#SBATCH --nodes=4
#SBATCH --ntasks=96
#SBATCH --time=04:00:00
#SBATCH --output=mpiopt-%j.json
#SBATCH --error=mpiopt-%j.log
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

# The warning goes to mpiopt as a file in this folder, since a signal would also reach the simulations.
MPIOPT_CONTROL=$(mktemp -d "$PWD/.mpiopt-$SLURM_JOB_ID-XXXXXX" || mktemp -d)
export MPIOPT_CONTROL
trap 'rm -r "$MPIOPT_CONTROL"' EXIT
trap 'touch "$MPIOPT_CONTROL/SIGUSR1"; signalled=1' USR1
trap 'signalled=1' TERM # the ranks get this too

"${launch[@]}" python -m mpiopt run "${@:-mpiopt.toml}" --json &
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
exit "$code"
