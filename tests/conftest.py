import os

import pytest

from tests.support.servers import Mosquitto, Postgres, RedisServer


@pytest.fixture
def redis_server():
    with RedisServer() as server:
        yield server


@pytest.fixture
def mosquitto():
    with Mosquitto() as server:
        yield server


@pytest.fixture
def postgres():
    with Postgres() as server:
        yield server


def _forbid_skip_in_ci(report):
    """CI installs every system package. Only the reference books may be absent there."""
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[2]
        if "reference book" not in reason:
            report.outcome, report.longrepr = "failed", f"no test may skip in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _forbid_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _forbid_skip_in_ci((yield))
