import os
import signal

# The tests run side by side, where a thread pool in each process only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A run that is started in the background would ignore Ctrl-C, and fail the tests of it.
signal.signal(signal.SIGINT, signal.default_int_handler)
