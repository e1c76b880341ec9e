import os

import matplotlib
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("HDSIM_EXAMPLES", "10")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
