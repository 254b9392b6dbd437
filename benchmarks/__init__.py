"""Measurements of accuracy, honesty and speed. Run each as ``python -m benchmarks.NAME``."""

import os

# Set before numpy loads, as the commands do: threads only slow small matrices down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
