# Each target sets up its own virtual environment first. Where ROS 2 is sourced, that install is
# used; elsewhere rclpy comes from PyPI. The two never share an environment.
PYTHON ?= python3
MACHINE := $(shell uname -m)

ifneq ($(shell [ -n "$$AMENT_PREFIX_PATH$$ROS_DISTRO" ] && $(PYTHON) -c 'import rclpy' 2>/dev/null && echo yes),)
VENV := .venv-ros
VENV_FLAGS := --system-site-packages
EXTRAS := sim
else ifneq ($(MACHINE),x86_64)
VENV := .venv
VENV_FLAGS :=
EXTRAS := sim
NO_RCLPY := PyPI has rclpy only for x86_64, and this is $(MACHINE). To run the nodes, install and source ROS 2.
else
VENV := .venv
VENV_FLAGS :=
EXTRAS := sim,ros
endif
BIN := $(VENV)/bin

# The slow tests' Gazebo takes 3 GB, so all checkouts share one conda environment.
GAZEBO_VERSION := 10.1
export GAZEBO_ENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/idapbc_ros-gazebo-$(GAZEBO_VERSION)

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# The tests start many processes, and each would compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE

# ROS installs pytest plugins that newer pytest releases cannot load.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1
PYTEST := -m pytest -q -p xdist.plugin -n 2 --dist worksteal

.PHONY: demo test test-slow test-jazzy gazebo-env lint bench controllers

demo: $(VENV)/.ready
ifdef NO_RCLPY
	@echo "With no rclpy, this shows the swing-up without ROS; see docs/install.md."
	$(BIN)/idapbc simulate cartpole --hanging
else
	$(BIN)/idapbc demo config/cartpole.yaml
endif

test: $(VENV)/.ready-test
	$(BIN)/python $(PYTEST) -m 'not slow'

test-slow: gazebo-env $(VENV)/.ready-test
	$(BIN)/python $(PYTEST) -m slow --durations 10

gazebo-env:
	@sh test/install_gazebo "$$GAZEBO_ENV" $(GAZEBO_VERSION)

# The nodes' quick tests again, on the wheels of ROS 2 Jazzy in place of Kilted's.
test-jazzy: .venv-jazzy/.ready
	.venv-jazzy/bin/python $(PYTEST) -m 'not slow' test/ros/test_nodes.py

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
	$(if $(NO_RCLPY),@echo "$(NO_RCLPY)")
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(BIN)/python -m pip install --quiet -e '.[$(EXTRAS)]'
	touch $@

$(VENV)/.ready-%: $(VENV)/.ready
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@
