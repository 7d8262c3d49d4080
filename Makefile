# Each target sets up its own virtual environment first. Where ROS 2 is sourced, that install is
# used; elsewhere rclpy comes from PyPI. The two never share an environment.
PYTHON ?= python3

ifneq ($(shell [ -n "$$AMENT_PREFIX_PATH$$ROS_DISTRO" ] && $(PYTHON) -c 'import rclpy' 2>/dev/null && echo yes),)
VENV := .venv-ros
VENV_FLAGS := --system-site-packages
EXTRAS := sim
else
VENV := .venv
VENV_FLAGS :=
EXTRAS := sim,ros
endif
BIN := $(VENV)/bin

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# The tests start many processes, and each would compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE

# ROS installs pytest plugins that newer pytest releases cannot load.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
PYTEST := -m pytest -q -p xdist.plugin -n 2 --dist worksteal

.PHONY: demo test test-slow test-jazzy lint bench controllers

demo: $(VENV)/.ready
	$(BIN)/idapbc demo config/cartpole.yaml

test: $(VENV)/.ready-test
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: $(VENV)/.ready-test
	$(BIN)/python $(PYTEST) -m slow --durations 10

# The nodes' tests again, on the wheels of ROS 2 Jazzy in place of Kilted's.
test-jazzy: .venv-jazzy/.ready
	.venv-jazzy/bin/python $(PYTEST) test/test_nodes.py

.venv-jazzy/.ready: setup.py
	$(PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/python -m pip install --quiet --no-compile -e '.[sim,jazzy,test]'
	touch $@

lint: $(VENV)/.ready-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

BENCH ?= law step scaling node leaderboard
bench: $(VENV)/.ready
	$(BIN)/python -m benchmarks $(BENCH)

ROBOTS ?= $(basename $(notdir $(wildcard config/*.yaml)))
controllers: $(VENV)/.ready
	set -e; for robot in $(ROBOTS); do \
	  $(BIN)/idapbc synth config/$$robot.yaml -o config/controllers/$$robot.json; done

$(VENV)/.ready: setup.py
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(BIN)/python -m pip install --quiet -e '.[$(EXTRAS)]'
	touch $@

$(VENV)/.ready-%: $(VENV)/.ready
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@
