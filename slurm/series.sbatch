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

export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}

case ${LAUNCHER:-mpiexec} in
    mpiexec) launch=(mpiexec -n "$SLURM_NTASKS") ;;
    srun) launch=(srun --kill-on-bad-exit=1 --cpus-per-task="$OMP_NUM_THREADS") ;;
    *) echo "LAUNCHER must be mpiexec or srun, not $LAUNCHER." >&2 && exit 2 ;;
esac

# The signal goes to this shell, so the launcher takes its place and passes the signal on.
exec "${launch[@]}" python -m mpiopt run "${@:-mpiopt.toml}" --json
