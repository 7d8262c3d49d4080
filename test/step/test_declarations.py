"""Modes, parameters, entry points and status are declared once. All else must follow from that."""

import re
import subprocess
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from c_runner import MODES, STRICT
from support import ROOT, shipped, write

from idapbc_ros import Controller, InputError, Runner
from idapbc_ros._export import c_export, plugin_export
from idapbc_ros._graphs.execution import Executable
from idapbc_ros._graphs.program import BuildError
from idapbc_ros._step import settings, status, transitions
from idapbc_ros._step.assembly import whole_step
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.transitions import TRANSITIONS, Event, Mode


def page(name):
    return (ROOT / "docs" / name).read_text()


def test_the_manuals_diagram_is_the_table_of_transitions():
    assert re.search(r"```mermaid\n(.*?)\n```", page("node.md"), re.S)[1] == transitions.diagram()


def test_the_mode_is_written_in_one_place():
    sources = (ROOT / "idapbc_ros/_step").rglob("*.py")
    lines = [line.strip() for file in sources for line in file.read_text().splitlines()]
    writes = [line for line in lines if re.search(r"\.mode [-+*]?= ", line)]
    assert len(writes) == 2, writes
    assert writes[0] == "self.mode = Mode.WAITING"
    assert "self.among(*sources)), int(target)" in writes[1]


def test_each_event_moves_only_the_modes_that_the_table_lists(monkeypatch):
    monkeypatch.setenv("IDAPBC_NATIVE", "0")
    step = whole_step(shipped("ballbeam")._blueprint)
    program, place = step.program, step.program.slots["modes.mode"]
    for event in Event:
        with program.routine(event.name):
            step.core.modes.change(event, Cause(Reason.NOTE).record)
    memory = np.array(program.initial)
    run = Executable(program, {event.name: event.name for event in Event}).bind(memory)
    for event, (sources, target) in TRANSITIONS.items():
        for mode in Mode:
            memory[place] = mode
            run[event.name]()
            assert memory[place] == (target if mode in sources else mode), (event, mode)


def test_the_modes_keep_their_released_numbers():
    assert [mode.name.lower() for mode in sorted(Mode)] == MODES


def test_python_cannot_write_the_mode_nor_the_step_a_parameter():
    with pytest.raises(ValueError, match="read-only"):
        shipped("ballbeam").start()._machine.values["mode"][0] = Mode.ENGAGED
    with pytest.raises(AttributeError, match="cannot write the parameter 'latch'"):
        whole_step(shipped("ballbeam")._blueprint).parameters.latch = ca.SX(1)


def documented_defaults(text):
    """Read the table that is headed "parameter", of whose rows some name several."""
    table = text.split("| parameter | default | meaning |\n")[1].split("\n\n")[0]
    found = {}
    for row in table.splitlines()[1:]:
        names, defaults = (
            re.split(r", (?![^[]*])", cell.strip().replace("`", "")) for cell in row.split("|")[1:3]
        )
        found |= dict(zip(names, defaults * (len(names) // len(defaults)), strict=True))
    return found


def test_the_manual_gives_every_parameter_its_default():
    plant = shipped("two_wheeler")._blueprint.design.plant
    in_words = {"joints.NAME.target": "the equilibrium", "base_frame_id": "the footprint"}
    declared = {}
    for parameter in (*settings.GENERAL, *settings.for_plant(plant)):
        name, default = parameter.name, parameter.default
        name = re.sub(r"\.\w+\.", ".NAME.", name) if parameter.group else name
        shown = f"{default:g}" if type(default) is float else str(default).lower()
        declared[name] = in_words.get(name, shown.replace("(", "[").replace(")", "]"))
    documented = {}
    for name in ("node.md", "wheels.md", "nav2.md", "imu.md"):
        documented |= documented_defaults(page(name))
    assert documented == declared


NEW = (
    Parameter("motor_heat", 2.5, "A number whose name starts as a group's does."),
    Parameter("imu.gyro_gain", 1.5, "One with a dot."),
    Parameter("retries", 3, "A whole number.", (0, 9)),
    Parameter("manner", "calm", "A choice.", choices=("brisk", "calm")),
    Parameter("label", "any text", "One that the step does not read.", in_step=False),
    Parameter("linear.y.max_velocity", 0.75, "One that only looks like a group's."),
    Parameter("belts.left.slack", 0.25, "One of a new group."),
    Parameter("belts.right.slack", 0.5, "One of a new group."),
)
USE_OF_THE_NEW = """#include "law.h"
int main(void) {
  static law_runner runner;
  law_parameters p;
  law_defaults(&p);
  if (p.motor_heat != 2.5 || p.imu_gyro_gain != 1.5 || p.retries != 3 || p.manner != 1) return 1;
  if (p.belt_slack[1] != 0.5 || law_init(&runner, &p)) return 2;
  if (p.linear_y_max_velocity != 0.75) return 4;
  p.retries = 10;
  return law_init(&runner, &p) ? 0 : 3;
}
"""


def test_a_new_parameter_of_any_kind_needs_only_its_row(monkeypatch, tmp_path):
    monkeypatch.setattr(settings, "GENERAL", (*settings.GENERAL, *NEW))
    controller = Controller(replace(shipped("ballbeam")._blueprint))
    assert controller.start({"belts.left.slack": 1, "label": "mine"}).mode == "waiting"
    with pytest.raises(InputError, match="retries must be from 0 to 9"):
        controller.start({"retries": 10})
    for name, text in plugin_export.export(controller._blueprint, "my_rig").items():
        write(tmp_path / name, text)
    assert "offsetof(law_parameters, belt_slack[1])" in (tmp_path / "src/tables.inc").read_text()
    sources = [write(tmp_path / "src/main.c", USE_OF_THE_NEW), tmp_path / "src/law.c"]
    subprocess.run([*STRICT, *sources, "-lm", "-o", tmp_path / "main"], check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 0


def test_free_text_is_kept_out_of_the_step(monkeypatch):
    monkeypatch.setattr(settings, "GENERAL", (*settings.GENERAL, Parameter("label", "", "Text.")))
    with pytest.raises(BuildError, match="label in_step=False"):
        whole_step(shipped("ballbeam")._blueprint)


@pytest.fixture(scope="module")
def exported():
    return c_export.export(shipped("two_wheeler")._blueprint, "balance")


def test_every_field_of_the_status_is_in_the_step_and_in_c(exported):
    program = whole_step(shipped("two_wheeler")._blueprint).program
    fields = (*status.STATUS, *status.FOR_THE_HOST)
    assert list(status.outputs(program)) == [field.name for field in fields]
    assert not status.outputs(program).keys() & program.inputs.keys() - {"joint_target"}
    struct = exported["balance.h"].split("} balance_status;")[0].split("typedef struct {")[-1]
    released = "mode faulty resting has_state in_domain trips saturated reason last_trip energy"
    released += " position velocity effort trim odometry"
    assert re.findall(r"(\w+)(?:\[\w+\])?;", struct)[:15] == released.split()


def test_the_manual_lists_the_functions_of_c_and_of_the_runner(exported):
    declared = set(re.findall(r"\b(balance_\w+)\(", exported["balance.h"]))
    table = "\n".join(re.findall(r"^\|.*?\|", page("c-export.md"), re.M))
    assert set(re.findall(r"`(balance_\w+)", table)) == declared
    public = {name for name in vars(Runner) if not name.startswith("_")}
    table = page("python.md").split("| member | meaning |")[2].split("\n\n")[0]
    names = "\n".join(re.findall(r"^\|.*?\|", table, re.M))
    assert set(re.findall(r"`(\w+)", names)) == public


def test_every_entry_point_has_a_caller():
    entries = whole_step(shipped("two_wheeler")._blueprint).record_entries()
    machine = "".join(
        (ROOT / f"idapbc_ros/_host/{x}.py").read_text() for x in ("machine", "orders")
    )
    exported = (ROOT / "idapbc_ros/_export/templates/controller.c.in").read_text()
    called = re.findall(r'(?:_run\[|_call_with\()"(\w+)"', machine)
    assert {*called, *re.findall(r"_run_(?:entry|orders)_(\w+)", exported)} == set(entries)


def test_the_exported_reasons_have_only_the_fields_that_the_header_promises(exported):
    texts = exported["balance.c"].split("reasons[] = {")[1].split("};")[0]
    assert set(re.findall(r"\{(.*?)\}", texts)) == {"joint", "value", "bound", "note"}
