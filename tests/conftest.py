from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.data", "tests.support.css"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
