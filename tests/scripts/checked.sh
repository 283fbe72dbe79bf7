#!/usr/bin/env bash
# usage: checked.sh [PYTEST ARGUMENTS]
# Runs the tests on one rank against kernels that check their bounds. They are built in a copy of the
# tree, so that no later run or benchmark picks them up.
set -euo pipefail

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
tar -c --exclude='*.so' --exclude='./.*' --exclude=./build --exclude=__pycache__ . | tar -x -C "$copy"
cd "$copy"
export MPCMPI_CHECKED=1 PYTHONPATH=$copy
python setup.py --quiet build_ext --inplace
timeout --foreground --kill-after=10 1800 python -m pytest -q --with-mpi "$@"
