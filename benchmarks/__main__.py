"""python -m benchmarks [speed] [peers] [victoria_park] [accuracy] [live]"""

import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

if __name__ == "__main__":
    for name in sys.argv[1:] or ["speed", "peers", "victoria_park"]:
        module = import_module(f"benchmarks.{name}")
        with threadpool_limits(1):
            module.main()
