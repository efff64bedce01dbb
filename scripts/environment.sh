# Sourced by the scripts that run checks, from the top of the checkout.
# Sets $bin, the tools' folder, and $scratch, a folder that is removed at exit.
bin=$(realpath "${BRP_VENV:-.venv}")/bin
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# No root-owned caches in the user's checkout. Tests start Python hundreds of times, so they need one.
unset PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX=$scratch/bytecode HYPOTHESIS_STORAGE_DIRECTORY=$scratch/hypothesis
export PYTEST_ADDOPTS="-p no:cacheprovider ${PYTEST_ADDOPTS:-}"
