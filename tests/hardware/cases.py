"""The steps that run the test suite's own cases on the GPU, with whichever packages the machine has."""

from collections import Counter

import pytest

from gpudepth.errors import MissingExtraError
from tests.hardware.checks import checking, is_simulated, tell

# Other versions of the libraries than ours may warn of anything.
_WARNINGS = ["-W", "default", "-W", "error::gpudepth.errors.BackendWarning", "--disable-warnings"]
_OPTIONS = ["-q", "--tb=short", "-p", "no:cacheprovider", *_WARNINGS]
_TOY_CASES = 3
_LONGEST_REASON = 1500


def _is_on_gpu(item):
    options = item.callspec.params.values() if hasattr(item, "callspec") else ()
    names_gpu = any(isinstance(option, str) and option == "cuda" for option in options)
    return (names_gpu or item.path.name == "test_device_arrays.py") and not item.get_closest_marker("slow")


def _missing_package(error):
    """Returns why a package that is not ours is needed, if that is what went wrong."""
    while error is not None:
        is_foreign = isinstance(error, ModuleNotFoundError) and not str(error.name).startswith(("gpudepth", "tests"))
        if is_foreign or isinstance(error, MissingExtraError):
            return str(error)
        error = error.__cause__
    return None


class _Plugin:
    """Keeps the cases that use the GPU, and tells how each ends."""

    def __init__(self, tell_of_step):
        self.files, self._counts, self._tell_of_step = Counter(), Counter(), tell_of_step

    def pytest_configure(self, config):
        config.addinivalue_line("markers", "xdist_group: it is that of a plugin which is not loaded")

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if _is_on_gpu(item)]
        self.files.update(item.location[0] for item in items)
        if is_simulated():
            del items[_TOY_CASES:]

    def pytest_runtest_logstart(self, nodeid):
        self._tell_of_step(last_started=nodeid)

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self._counts[report.outcome] += 1
            self._tell_of_step(cases=self._counts)
        if report.skipped:
            tell(report.nodeid, status="skipped", reason=str(report.longrepr[-1]))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        report = yield
        if report.failed and (reason := _missing_package(call.excinfo and call.excinfo.value)):
            report.outcome, report.longrepr = "skipped", (*item.location[:2], reason)
        return report

    def pytest_exception_interact(self, call, report):
        if reason := _missing_package(call.excinfo.value):
            tell(report.nodeid, status="skipped", reason=reason)
        else:
            tell(report.nodeid, status="failed", reason=call.excinfo.exconly()[:_LONGEST_REASON])


def collect(*paths):
    """Tells which files have cases to run, those with the most first."""
    with checking("collection") as tell_of_step:
        plugin = _Plugin(tell_of_step)
        pytest.main([*_OPTIONS, "-q", "--collect-only", *paths], [plugin])
        assert plugin.files, "no test that uses the GPU was found"
        tell_of_step(files=dict(plugin.files.most_common()))


def run(file):
    with checking(file) as tell_of_step:
        status = pytest.main([*_OPTIONS, file], [_Plugin(tell_of_step)])
        assert status == pytest.ExitCode.OK, f"pytest ended with status {int(status)}"
