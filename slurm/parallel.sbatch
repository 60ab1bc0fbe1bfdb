#!/bin/bash
# A simulator that is itself an MPI program: 11 simulations at a time, each on 8 cores of one node.
#
#   sbatch parallel.sbatch problem.toml [flags of `mpiopt run`]
#
# The problem's command starts the simulator's ranks, as many as --cpus-per-task:
#
#   command = "mpiexec -n 8 ./simulate input.txt"
#
# If time runs out, the job ends with exit code 75, and the same command resumes it.

#SBATCH --job-name=mpiopt-parallel
#SBATCH --ntasks=12
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --output=mpiopt-%j.log
# Start no evaluation in the last 300 seconds. Make this a little longer than one evaluation.
#SBATCH --signal=B:USR1@300

# Load MPI and Python here, unless they are loaded in the shell that you submit from:
# module load openmpi
# source "$HOME/venvs/mpiopt/bin/activate"

cores=${SLURM_CPUS_PER_TASK:-1}
export OMP_NUM_THREADS=1 # the simulator's ranks fill the cores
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

"${launch[@]}" python -m mpiopt run "${@:-mpiopt.toml}" &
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
