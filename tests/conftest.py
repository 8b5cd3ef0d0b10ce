import os

from hypothesis import settings

pytest_plugins = ["support.kafka"]

# As in the command: threads that spin would starve the other test processes.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
