"""The library that --arduino writes, and Debian's Arduino tools on it."""

import re
import shutil
import subprocess
from pathlib import Path
from xml.sax.saxutils import quoteattr

import pytest
from firmware import build, library
from support import cartpole_spec, needs, quick, write

AVR_TOOLS = needs(shutil.which("arduino-builder"), "arduino-builder and arduino-core-avr")
# What the examples use of other people's libraries.
STAND_INS = {
    "SimpleFOC.h": """
enum TorqueControlType { voltage }; enum MotionControlType { torque };
struct Encoder { Encoder(int, int, float) {} void init() {} void update() {} void handleA() {}
  void handleB() {} void enableInterrupts(void (*)(), void (*)()) {}
  float getMechanicalAngle() { return 0; } };
struct BLDCDriver3PWM { BLDCDriver3PWM(int, int, int, int) {} float voltage_power_supply;
  void init() {} };
struct BLDCMotor { BLDCMotor(int) {} TorqueControlType torque_controller;
  MotionControlType controller; void linkDriver(BLDCDriver3PWM *) {} void linkSensor(Encoder *) {}
  void init() {} void initFOC() {} void loopFOC() {} void move(float) {} };
""",
    "AccelStepper.h": """
struct AccelStepper { enum { DRIVER }; AccelStepper(int, int, int) {} void runSpeed() {}
  long currentPosition() { return 0; } void setSpeed(float) {} void setMaxSpeed(float) {} };
""",
    "Encoder.h": "struct Encoder { Encoder(int, int) {} long read() { return 0; } };",
}


def build_for_an_uno(folder, example, scratch):
    """Return what Arduino's own builder prints, and its exit code."""
    shutil.copytree(folder, scratch / "libraries/rig")
    for name, text in STAND_INS.items():
        write(scratch / "libraries" / Path(name).stem / name, text)
    (scratch / "build").mkdir()
    command = ["arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all"]
    for path in ("/usr/share/arduino/hardware", "/usr/share/arduino-builder"):
        command += ["-hardware", path]
    command += ["-tools", "/usr/bin", "-libraries", scratch / "libraries"]
    # Debian's core needs this of float.h, which its own compiler leaves out in C++.
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
    command += ["-build-path", scratch / "build", folder / f"examples/{example}/{example}.ino"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.stdout, done.returncode


@AVR_TOOLS
@pytest.mark.parametrize(
    ("name", "example"),
    [
        ("cartpole", "ReadAndWrite"),
        pytest.param("two_wheeler", "ReadAndWrite", marks=pytest.mark.slow),
        pytest.param("cartpole", "SimpleFOCMotor", marks=pytest.mark.slow),
        pytest.param("cartpole", "StepperMotor", marks=pytest.mark.slow),
    ],
)
def test_the_sketches_that_read_and_write_fit_an_uno(tmp_path, name, example):
    printed, code = build_for_an_uno(library(name), example, tmp_path)
    assert code == 0, printed
    assert not re.findall(r".*/rig/.*warning.*", printed)
    assert int(re.search(r"Sketch uses (\d+) bytes", printed)[1]) < 10_000
    assert int(re.search(r"Global variables use (\d+) bytes", printed)[1]) < 800
    code = subprocess.check_output(["avr-objdump", "-d", *tmp_path.glob("build/*.elf")], text=True)
    assert "\twdr" in code


@pytest.mark.slow
@AVR_TOOLS
def test_an_uno_is_told_that_it_cannot_run_the_step(tmp_path):
    printed, code = build_for_an_uno(library("cartpole"), "Balance", tmp_path)
    assert code != 0
    assert "too small for the step: use the example ReadAndWrite" in printed


def test_exporting_again_keeps_an_edited_example_and_spares_another_library(cli, tmp_path):
    code, printed = cli("export", "ballbeam", "-o", tmp_path, "--arduino")
    assert code == 0
    assert "add --float" in printed
    assert "name=idapbc_ballbeam\n" in (tmp_path / "library.properties").read_text()
    sketch = write(tmp_path / "examples/Balance/Balance.ino", "// mine")
    write(tmp_path / "src/idapbc_link.c", "// old")
    assert f"kept {sketch}" in cli("export", "ballbeam", "-o", tmp_path, "--arduino")[1]
    assert sketch.read_text() == "// mine"
    assert "checksum" in (tmp_path / "src/idapbc_link.c").read_text()
    for other in (["--prefix", "other"], ["--prefix", "idapbc_link"], ["--ros2-control"]):
        assert cli("export", "ballbeam", "-o", tmp_path, "--arduino", *other)[0] == 2
    write(tmp_path / "library.properties", "name=Servo")
    assert "another library" in cli("export", "ballbeam", "-o", tmp_path, "--arduino")[1]


def test_names_stay_text_in_the_sketches(cli, tmp_path):
    name = 'a"; */ \n#error out\n??/ $prefix \\'
    spec = cartpole_spec(tmp_path, ('"slider"', quoteattr(name)), actuated=[name])
    quick(spec).save(tmp_path / "c.json")
    assert cli("export", tmp_path / "c.json", "-o", tmp_path / "out", "--arduino")[0] == 0
    sketch = tmp_path / "out/examples/Balance/Balance.ino"
    assert sketch.read_text().count("\\043error out") == 2
    assert build(tmp_path / "out", "Balance").exists()
