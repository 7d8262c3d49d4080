import gc
import os
import shlex
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
import_module("idapbc_ros._ros.entry").stay_on_loopback()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI may not skip a test: {report.longrepr}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    fail_if_skipped_in_ci((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    fail_if_skipped_in_ci((yield).get_result())


@pytest.fixture(scope="session", autouse=True)
def c_compiler(request):
    """Build native code as users do if the run has a slow test, and otherwise with quick_cc.

    The choice holds for the whole run, since its tests share what they build.
    """
    if any(test.get_closest_marker("slow") for test in request.session.items):
        os.environ.setdefault("CC", "cc")
    else:
        os.environ.setdefault("CC", shlex.join(["sh", str(Path(__file__).with_name("quick_cc"))]))


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One cache of native code for the run, which parallel workers share."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    (base / "cache").mkdir(exist_ok=True)
    os.environ["XDG_CACHE_HOME"] = str(base / "cache")


@pytest.fixture(scope="session", autouse=True)
def private_ros_home(tmp_path_factory):
    """Keep the nodes' flight files out of the user's own."""
    os.environ["ROS_HOME"] = str(tmp_path_factory.mktemp("ros_home"))


@pytest.fixture(scope="session", autouse=True)
def settled_imports():
    """Keep the garbage collector from searching all the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def coarse_maps(monkeypatch):
    monkeypatch.setattr("idapbc_ros._reports.report._MAP_SIDE", 17)


@pytest.fixture
def cli(capsys):
    """Run the command in this process, and return its exit code and all that it printed."""
    from idapbc_ros._cli.main import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert "unexpected failure" not in printed.err, printed.err
        return code, printed.out + printed.err

    return run


@pytest.fixture(scope="session")
def tf_folder(tmp_path_factory):
    import tf_messages

    return tf_messages.provide(tmp_path_factory.mktemp("tf"))


@pytest.fixture
def transforms(probe, tf_folder, monkeypatch):
    """The messages that come on /tf. The nodes that the test starts can send them."""
    monkeypatch.syspath_prepend(tf_folder)
    monkeypatch.setenv("PYTHONPATH", tf_folder, prepend=os.pathsep)
    return probe.listen(import_module("tf2_msgs.msg").TFMessage, "tf")


@pytest.fixture
def probe():
    from dds import Probe

    made = Probe()
    yield made
    made.close()
