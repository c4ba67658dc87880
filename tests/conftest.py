import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# pyproject.toml says why mudata is installed on the oldest Python alone.
collect_ignore = ["io/test_mudata_agreement.py"] if sys.version_info >= (3, 12) else []


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_dir" in item.fixturenames:
            item.add_marker("slow")


def pytest_sessionfinish(session):
    """Where everything is installed, a skipped test is a failure."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SIGNWISE_NO_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("\nSIGNWISE_NO_SKIPS is set, and tests were skipped.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("SIGNWISE_DATA"):
        pytest.skip("needs real screens: set SIGNWISE_DATA to their folder")
    return Path(os.environ["SIGNWISE_DATA"]).resolve()
