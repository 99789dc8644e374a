#!/usr/bin/env bash
# The demo, inside scripts/environment.sh. Takes the scenario, and the folder for its results.
set -euo pipefail
out=$2
python -m hybrid_belief_ros.cli.main simulate --scenario "$1" --out "$out/run" > /dev/null
if [ -z "${HYBRID_BELIEF_NO_ROS:-}" ]; then
  exec .workspace/install/hybrid_belief_ros/share/hybrid_belief_ros/demo "$out/run" "$out"
fi
echo "No ROS is sourced, and its wheels exist only for x86-64 Linux: running replay in place of the nodes."
exec python -m hybrid_belief_ros.cli.main replay "$out/run" --params "$out/run/params.yaml" --out "$out"
