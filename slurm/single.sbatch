#!/bin/bash
# One problem on 24 ranks: a master and 23 workers.
#
#   sbatch single.sbatch problem.toml [flags of `mpiopt run`]
#
# If time runs out, the job ends with exit code 75, and the same command resumes it.

#SBATCH --job-name=mpiopt
#SBATCH --ntasks=24
#SBATCH --time=04:00:00
#SBATCH --output=mpiopt-%j.log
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
exec "${launch[@]}" python -m mpiopt run "${@:-mpiopt.toml}"
