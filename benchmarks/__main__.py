"""python -m benchmarks [NAME]..., where a name is that of a module here."""

import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    for name in sys.argv[1:] or ["scale", "keeping_up", "speed", "peers", "victoria_park"]:
        module = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            module.main()
