# shellcheck shell=bash
# The set-up that scripts/run, scripts/test and .ci/run share. Source it, then call `prepare`.
#
#   PYTHON        the interpreter for a new virtual environment (default: the first that is new enough)
#   MPIOPT_VENV   where the environment is (default: .venv in the checkout)

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${MPIOPT_VENV:-$root/.venv}

# Open MPI wants consent to run as root, and on fewer cores than ranks. MPICH ignores all of these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-slot:oversubscribe}
export OMPI_MCA_rmaps_base_oversubscribe=1
# The processes fill the cores already.
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}

die() {
    echo "$0: $*" >&2
    exit 1
}

find_python() {
    local name
    for name in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11 python; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
        [[ -z ${PYTHON:-} ]] || die "PYTHON=$PYTHON is not Python 3.11 or later."
    done
    die "mpiopt needs Python 3.11 or later. Put one on the path, or name it in PYTHON."
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
}

has_mpi() {
    command -v mpiexec >/dev/null &&
        MPI4PY_RC_INITIALIZE=0 "$venv/bin/python" -c 'from mpi4py import MPI' 2>/dev/null
}

# prepare [EXTRA]: make or update the environment, and put it first on the path.
prepare() {
    local extra=${1:-} python wanted stamp
    if [[ ! -x $venv/bin/python || ! -x $venv/bin/pip ]]; then
        python=$(find_python) || exit
        echo "Making a virtual environment in $venv" >&2
        "$python" -m venv "$venv" >&2 || die "cannot make it. On Debian and Ubuntu, install python3-venv."
    fi
    venv=$(cd "$venv" && pwd)
    export PATH=$venv/bin:$PATH

    # The stamp is written last, so an installation that was cut short is repeated.
    wanted="$root $(cksum <"$root/setup.cfg")"
    stamp=$venv/installed-${extra:-base}
    if [[ $(cat "$stamp" 2>/dev/null) != "$wanted" ]]; then
        echo "Installing mpiopt${extra:+[$extra]}" >&2
        (cd "$root" && pip_install --editable ".${extra:+[$extra]}")
        echo "$wanted" >"$stamp"
    fi
    if ! has_mpi; then
        echo "Installing MPICH, since there is no MPI that mpi4py can use" >&2
        pip_install mpich
    fi
}

# on_loopback COMMAND...: run it with no network but loopback, where the machine allows that.
on_loopback() {
    local isolate='ip link set lo up && hostname localhost'
    if unshare --net --uts sh -c "$isolate" 2>/dev/null; then
        unshare --net --uts sh -c "$isolate"' && exec "$@"' sh "$@"
    else
        "$@"
    fi
}
