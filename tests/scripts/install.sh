#!/usr/bin/env bash
# Installs the last commit as a wheel, an sdist and a git URL, each into a new environment outside the
# checkout, and runs it there. The sdist gets no MPI library.
set -euo pipefail

checkout=$PWD
launcher=$(command -v mpiexec)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

install() {
    echo "Installing $2"
    python -m venv "$1"
    "$1/bin/python" -m pip --quiet --disable-pip-version-check install "${@:2}"
    "$1/bin/python" -m mpcmpi.generate ring --vertices 100 --window 90 --updates 290 -o ring.bin
}

# A ring with 10 gaps has 10 components.
answers() {
    timeout 120 "$@" ring.bin --json --verify | tail -n 1 |
        python -c 'import json, sys; sys.exit(json.load(sys.stdin)["components"] != 10)'
    echo "  ok: $*"
}

git clone --quiet "$checkout" source
python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }

install wheel "$(echo dist/*.whl)[mpich]"
answers wheel/bin/mpiexec -n 2 wheel/bin/mpcmpi

install url "git+file://$checkout" mpich
answers url/bin/mpiexec -n 3 url/bin/python -m mpcmpi.run

install sdist "$(echo dist/*.tar.gz)"
export MPI4PY_LIBMPI=$scratch/absent.so # hides a library that the system may have
answers sdist/bin/mpcmpi
status=0
timeout 120 "$launcher" -n 2 sdist/bin/mpcmpi ring.bin >refusal.log 2>&1 || status=$?
if [ $status -ne 2 ] || ! grep -q "no MPI library" refusal.log; then
    echo "Two tasks with no MPI library should have been refused, but gave status $status:"
    cat refusal.log
    exit 1
fi
echo "  ok: two tasks with no MPI library are refused"
