#!/usr/bin/env bash
# Installs the browser that the report's test drives, where that needs no password.
# Anywhere else the test skips, and says why.
set -euo pipefail
if ! command -v chromedriver > /dev/null && [ "$(id -u)" = 0 ] && [ -f /etc/debian_version ]; then
  { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium chromium-driver; } > /dev/null ||
    echo "warning: could not install Chromium" >&2
fi
