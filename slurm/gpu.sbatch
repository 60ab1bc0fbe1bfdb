#!/bin/bash
# One worker for each GPU: two nodes with four GPUs each, and the master beside the first node's workers.
#
#   sbatch gpu.sbatch problem.toml [flags of `mpiopt run`]
#
# Every worker sees its node's GPUs, and takes one by its slot. For a command, add under [objective]
#
#   env = { CUDA_VISIBLE_DEVICES = "{{mpiopt.slot}}" }
#
# and in a Python function use device number mpiopt.current_trial().slot.
# If time runs out, the job ends with exit code 75, and the same command resumes it.

#SBATCH --job-name=mpiopt-gpu
#SBATCH --nodes=2
#SBATCH --gpus-per-node=4
# One task more than GPUs, for the master.
#SBATCH --ntasks-per-node=5
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --output=mpiopt-%j.log
# Start no evaluation in the last 300 seconds. Make this a little longer than one evaluation.
#SBATCH --signal=B:USR1@300

# Load MPI and Python here, unless they are loaded in the shell that you submit from:
# module load openmpi
# source "$HOME/venvs/mpiopt/bin/activate"

# Name the node of each rank: the master's, and then each node once for each of its GPUs.
gpus=${SLURM_GPUS_ON_NODE:?ask for GPUs with --gpus-per-node}
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
hosts=${nodes[0]}
for node in "${nodes[@]}"; do
    for ((gpu = 0; gpu < gpus; gpu++)); do hosts+=,$node; done
done
ranks=$((1 + gpus * ${#nodes[@]}))
unset SLURM_NTASKS_PER_NODE

cores=${SLURM_CPUS_PER_TASK:-1}
export OMP_NUM_THREADS=$cores
# Open MPI (5, and 4) would bind each rank to one core, however many its task has.
export PRTE_MCA_hwloc_default_binding_policy=none OMPI_MCA_hwloc_base_binding_policy=none

case ${LAUNCHER:-mpiexec} in
    mpiexec) launch=(mpiexec -n "$ranks" -host "$hosts") ;;
    srun) launch=(srun --kill-on-bad-exit=1 --cpus-per-task="$cores" -n "$ranks" -m arbitrary -w "$hosts") ;;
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
