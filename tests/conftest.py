import os
import signal

import pytest

pytest.register_assert_rewrite("support", "campaign", "irshw.testing.contract")

# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, tmp_path_factory, monkeypatch):
    """No test finds the developer's rig or runs, or leaves its own behind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.delenv("IRSHW_RIG", raising=False)


@pytest.fixture
def quick_doctor(monkeypatch):
    monkeypatch.setattr("irshw.doctor.probes.SHORT_WAIT", 0.002)
    monkeypatch.setattr("irshw.doctor.probes.LONG_WAIT", 0.02)


@pytest.fixture
def blank_images(monkeypatch):
    """For tests of a report's text. Drawing its figures takes most of the time."""
    monkeypatch.setattr("irshw.report.page.png", lambda figure, dpi: b"")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    missing_package = report.skipped and "needs the system package" in str(report.longrepr)
    if missing_package and os.environ.get("IRSHW_REQUIRE_PACKAGES"):
        report.outcome = "failed"
    return report
