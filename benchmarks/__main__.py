"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all."""

import importlib
import sys

from benchmarks.timing import show

ALL = [
    "budget_used",
    "floors",
    "requests_per_second",
    "simulation",
    "scale",
    "validation",
    "capture_import",
    "uplink_import",
    "worst_case",
    "tuning",
    "products",
    "bench",
    "firmware",
    "firmware_wear",
]

if __name__ == "__main__":
    for name in sys.argv[1:] or ALL:
        print(f"\n{name}", flush=True)
        show(importlib.import_module(f"benchmarks.{name}").run())
