"""Speed and memory beside peers. Each library gets one thread, set here before it loads."""

import os

USERS_ENVIRONMENT = dict(os.environ)
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
