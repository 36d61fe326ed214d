import pytest
from hypothesis import HealthCheck, settings

from scaler import backends

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["avx512", "avx2", "neon", "c", "numpy"])
def backend(request):
    if request.param not in backends():
        pytest.skip(f"this CPU does not run {request.param}")
    return request.param
