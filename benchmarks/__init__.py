"""Speed and memory, measured. Run one as `python -m benchmarks.<name>`."""

import os

# As the command does. Idle threads spin, which would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
