#!/usr/bin/env bash
# Runs the tests that need no ROS on the oldest libraries that setup.cfg allows. Most are those of
# Ubuntu 22.04, and so of Humble.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$PWD/.workspace/floors
"${PYTHON:-python3.10}" -m venv --clear "$venv"
sed -n '/^install_requires/,/^$/{/^ /{s/>=/==/;p}}' setup.cfg > "$venv/floors.txt"
# PyYAML 5.4 has no wheel, and builds only with an old Cython.
"$venv/bin/pip" install -q "cython<3" wheel
"$venv/bin/pip" install -q --no-build-isolation -r "$venv/floors.txt" mpmath pytest pytest-xdist "opencv-python-headless<4.6"
"$venv/bin/python" -m pytest -n 2 --ignore test/nodes "$@"
