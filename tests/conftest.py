import os

# The tests run side by side, where a thread pool in each process only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
