"""What conftest.py promises of each tier, shown on a small suite of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, write

COMPILERS = """
import os, pytest

def test_quick():
    print("built by", os.environ["CC"])

@pytest.mark.slow
def test_slow():
    print("built by", os.environ["CC"])
"""


def run_pytest(folder, source, *arguments, **variables):
    write(folder / "test/test_sample.py", source)
    shutil.copy(ROOT / "test/conftest.py", folder / "test")
    shutil.copy(ROOT / "pyproject.toml", folder)
    inherited = {name: text for name, text in os.environ.items() if name not in ("CC", "CI")}
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-s", f"--basetemp={folder / 'scratch'}", *arguments],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize(("tier", "compiler"), [("slow", "by cc\n"), ("not slow", "quick_cc")])
def test_only_the_quick_tier_cuts_corners_in_compiling(tmp_path, tier, compiler):
    printed = run_pytest(tmp_path, COMPILERS, "-m", tier).stdout
    assert "1 passed, 1 deselected" in printed
    assert compiler in printed


@pytest.mark.parametrize(
    "source",
    [
        "import pytest\ndef test_it(): pytest.skip('no such tool')",
        "import pytest\npytest.skip('no such tool', allow_module_level=True)",
    ],
    ids=["test", "file"],
)
def test_ci_may_not_skip(tmp_path, source):
    done = run_pytest(tmp_path, source, CI="true")
    assert "CI may not skip a test" in done.stdout
    assert "no such tool" in done.stdout
    assert done.returncode in (pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.INTERRUPTED)
