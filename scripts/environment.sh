#!/usr/bin/env bash
# Runs a command in the project's environment, which it first makes or brings up to date:
#   .venv       Python packages; with no ROS sourced, the locked ROS wheels too
#   .workspace  the colcon build
# ROS traffic stays on this machine. HYBRID_BELIEF_NO_ROS is set if there is no ROS to be had.
set -eo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
venv=$PWD/.venv
PATH=${PATH//"$venv/bin:"/}  # It may be active, and about to be made anew.

fail() { echo "error: $*" >&2; exit 1; }

if [ -n "$ROS_DISTRO" ] && "$python" -c 'import rclpy' 2>/dev/null; then
  kind=sourced
elif [ "$(uname -sm)" = "Linux x86_64" ] &&
  "$python" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 14))'; then
  kind=wheels
else
  kind=none
fi

wanted="$kind $ROS_DISTRO $PWD $("$python" -V) $(cat requirements/* | cksum)"
if [ "$(cat "$venv/.made" 2>/dev/null)" != "$wanted" ]; then
  echo "Installing Python packages into .venv (once; a few minutes)"
  rm -rf "$venv" .workspace
  [ $kind = sourced ] && shared=--system-site-packages
  "$python" -m venv $shared "$venv" || fail "cannot make a venv; on Debian or Ubuntu, install python3-venv"
  install=("$venv/bin/python" -m pip install -qq --no-compile --disable-pip-version-check)
  if [ $kind = sourced ]; then
    # Unpinned, so that the numpy which ROS was built against stays.
    "${install[@]}" -r requirements/library.in
  else
    "${install[@]}" -r requirements/library.txt
    [ $kind = none ] || "${install[@]}" --no-deps --require-hashes -r requirements/ros.txt
  fi
  echo "$wanted" > "$venv/.made"
fi

export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$((30 + $$ % 60)) ROS_LOG_DIR=$PWD/.workspace/ros_log
unset ROS_STATIC_PEERS _ROS_WHEELS_BOOTSTRAP_COMPLETE
unset PYTHONDONTWRITEBYTECODE  # Or every process would compile the libraries anew.
[ "$ROS_DISTRO" != humble ] || export ROS_LOCALHOST_ONLY=1

if [ $kind = none ]; then
  export HYBRID_BELIEF_NO_ROS=1
else
  [ $kind = sourced ] || export AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
  command -v c++ >/dev/null || fail "compiling the messages needs a C++ compiler; on Debian or Ubuntu, install g++ and python3-dev"
  [ -d .workspace/install ] || echo "Building the package with colcon (once; about a minute)"
  mkdir -p .workspace
  colcon --log-base /dev/null build --base-paths . --build-base .workspace/build --install-base .workspace/install \
    --cmake-args -DBUILD_TESTING=OFF -DPython3_EXECUTABLE="$venv/bin/python" > .workspace/build.log 2>&1 ||
    { cat .workspace/build.log >&2; fail "colcon build failed"; }
  source .workspace/install/local_setup.bash
fi
exec "$@"
