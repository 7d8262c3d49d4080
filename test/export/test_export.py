import subprocess
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest
from support import cartpole_spec, quick, shipped, states, write

STRICT = ["cc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
DRIVER = """
#include <stdio.h>
#include "law.h"
#include "idapbc_OTHER.h"
int main(void) {
  double state[2 * LAW_NUM_JOINTS], effort[LAW_NUM_INPUTS], zero[2] = {0, 0}, other[1];
  while (fread(state, sizeof state, 1, stdin)) {
    printf("%d", law_effort(state, state + LAW_NUM_JOINTS, effort));
    for (int i = 0; i < LAW_NUM_INPUTS; i++) printf(" %.17g", effort[i]);
    puts("");
  }
  fputs(law_input_names[0], stderr);
  return idapbc_OTHER_effort(zero, zero, other) != 1;
}
"""


def run_in_c(cli, folder, file, q, qd, other="ballbeam", optimisation="-O0"):
    """Link the law with a second controller, and return its answers and its first input's name."""
    assert cli("export", file, "-o", folder, "--prefix", "law")[0] == 0
    assert cli("export", other, "-o", folder)[0] == 0
    write(folder / "main.c", DRIVER.replace("OTHER", other))
    build = [*STRICT, optimisation, *folder.glob("*.c"), "-o", folder / "main", "-lm"]
    subprocess.run(build, check=True)
    done = subprocess.run(
        [folder / "main"], input=np.hstack([q, qd]).tobytes(), capture_output=True, check=True
    )
    table = np.loadtxt(done.stdout.splitlines())
    return table[:, 0] > 0, table[:, 1:], done.stderr.decode()


@pytest.mark.parametrize(
    "name", ["cartpole", "pendubot", "pvtol", "cartpole_closed_form", "double_cartpole"]
)
@pytest.mark.parametrize(
    ("other", "optimisation"),
    [("ballbeam", "-O0"), pytest.param("furuta", "-O2", marks=pytest.mark.slow)],
)
def test_c_agrees_with_python_inside_and_outside_the_domain(
    cli, tmp_path, name, other, optimisation
):
    controller = shipped(name)
    q, qd = (
        np.vstack(parts)
        for parts in zip(*(states(controller, s, 300) for s in (0.1, 1, 5)), strict=True)
    )
    q[-1, 0], qd[-2, 0] = np.nan, np.inf
    inside, effort, _ = run_in_c(cli, tmp_path, name, q, qd, other, optimisation)
    assert effort == pytest.approx(controller.effort(q, qd), rel=1e-9, abs=1e-9)
    np.testing.assert_array_equal(inside[:-1], controller.in_domain(q)[:-1])
    assert 0 < inside.sum() < len(inside)


def test_it_needs_only_libm_and_prefixes_every_symbol(cli, tmp_path):
    cli("export", "acrobot", "-o", tmp_path)
    subprocess.run(
        [*STRICT, "-fno-stack-protector", "-c", "idapbc_acrobot.c"], cwd=tmp_path, check=True
    )
    listed = subprocess.check_output(["nm", "-g", tmp_path / "idapbc_acrobot.o"], text=True)
    names = {line.split()[-1] for line in listed.splitlines()}
    assert "idapbc_acrobot_effort" in names
    foreign = {name for name in names if not name.startswith("idapbc_acrobot_")}
    assert foreign <= {
        "sin",
        "cos",
        "sincos",
        "exp",
        "sqrt",
        "floor",
        "fmin",
        "fmax",
        "_GLOBAL_OFFSET_TABLE_",
    }


@pytest.mark.parametrize("optimisation", ["-O0", pytest.param("-O2", marks=pytest.mark.slow)])
def test_names_stay_text(cli, tmp_path, optimisation):
    name = 'a"; */ #error out\n??/ \\ {0} %s é1'
    quick(cartpole_spec(tmp_path, ('"slider"', quoteattr(name)), actuated=[name])).save(
        tmp_path / "*c.json"
    )
    rest = np.zeros((2, 2))
    _, _, printed = run_in_c(
        cli, tmp_path, tmp_path / "*c.json", rest, rest, optimisation=optimisation
    )
    assert printed == name
    assert cli("export", "cartpole", "-o", tmp_path, "--prefix", "../x")[0] == 2
