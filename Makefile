# Every target does its own set-up, in virtual environments beside this file. `make help` lists them.

PYTHON ?= python3
PYTHON310 ?= $(firstword $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.10*/bin/python) python3.10)
ARGS ?=
WITH_FLIGHTS = $(if $(FLIGHTS),--flights "$$FLIGHTS")
WITH_BROAD = $(if $(BROAD),--broad "$$BROAD")
RECORDINGS = $(WITH_FLIGHTS) $(WITH_BROAD)
needs = $(if $($(1)),"$$$(1)",$(error Give $(1)=folder; docs/benchmarks.md says what it holds))
# More than there are cores, since the node tests mostly wait. 0 runs the tests in one process.
WORKERS ?= 4
PYTEST = -m pytest -n $(WORKERS) --dist loadfile

# The ROS wheels set this once they have put their own libraries on the path. It holds for one environment only.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Without bytecode, each of the many processes below would spend seconds on parsing numba and scipy anew.
unexport PYTHONDONTWRITEBYTECODE
export PIP_DISABLE_PIP_VERSION_CHECK := 1
export OPENBLAS_NUM_THREADS ?= 1

SOURCED_ROS := $(if $(filter 1,$(ROS_VERSION)),,$(ROS_DISTRO))
VENV := .venv$(if $(SOURCED_ROS),-on-$(SOURCED_ROS))
RUN := $(VENV)/bin/python
INSTALL := -m pip install --quiet
# The other environments bring their own ROS or none, whatever is sourced.
UNSOURCED := env -u PYTHONPATH -u LD_LIBRARY_PATH -u AMENT_PREFIX_PATH -u ROS_DISTRO -u RMW_IMPLEMENTATION

.DEFAULT_GOAL := help
.PHONY: help demo test lint docs test-kilted test-uncompiled test-oldest test-colcon test-installs \
	flights autopilots board benchmark benchmark-flights benchmark-gyroscope benchmark-autopilots benchmark-population benchmark-loop \
	benchmark-cases benchmark-speed benchmark-ablation fit benchmark-array benchmark-calibration benchmark-replay \
	benchmark-readiness benchmark-start benchmark-rocket benchmark-ball benchmark-satellite benchmark-long \
	soak clean has-python310

help:  ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' Makefile | awk -F '|' '{ printf "%-23s%s\n", $$1, $$2 }'

demo: $(VENV)/.installed  ## Run both nodes, show the observer converging and write a plot
	@$(VENV)/bin/gyroless demo $(ARGS)

test: $(VENV)/.test  ## Run all tests, the nodes over real DDS included
	-$(RUN) -m gyroless_attitude compile
	$(RUN) $(PYTEST) $(ARGS)

lint: $(VENV)/.lint  ## Run ruff on all code, and mypy on the package
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(RUN) -m mypy

docs: $(VENV)/.installed  ## Write the tables of parameters and of findings anew
	$(RUN) docs/parameter_tables.py
	$(RUN) docs/fault_tables.py

# Humble checks the type of every field that is set, and later releases only when asked to.
test-kilted: .venv-kilted/.installed  ## Run the node tests on the Kilted wheels, with Humble's checks of fields
	$(UNSOURCED) ROS_PYTHON_CHECK_FIELDS=1 .venv-kilted/bin/python $(PYTEST) -m ros $(ARGS)

test-uncompiled: $(VENV)/.test  ## Run the node tests without the compiler
	NUMBA_DISABLE_JIT=1 $(RUN) $(PYTEST) -m ros $(ARGS)

test-oldest: .venv-oldest/.installed  ## Run the tests that need no ROS on Python 3.10, numpy 1.21 and numba 0.55
	$(UNSOURCED) .venv-oldest/bin/python -m gyroless_attitude compile
	$(UNSOURCED) .venv-oldest/bin/python $(PYTEST) -m 'not ros' $(ARGS)

test-colcon: .venv-packaging/.installed  ## Build with colcon, plain and symlinked, and run what it installs
	$(UNSOURCED) bash .ci/colcon.sh .venv-packaging

test-installs: .venv-packaging/.installed  ## Run the demo from a wheel, a source distribution and a git URL
	$(UNSOURCED) bash .ci/installs.sh .venv-packaging

flights: $(VENV)/.installed  ## Turn the public flight logs in LOGS=folder into FLIGHTS=folder
	$(RUN) benchmarks/prepare_flights.py $(call needs,LOGS) $(call needs,FLIGHTS)

autopilots: $(VENV)/.benchmark  ## Turn the public autopilots' logs in LOGS=folder into AUTOPILOTS=folder
	$(RUN) benchmarks/prepare_autopilots.py $(call needs,LOGS) $(call needs,AUTOPILOTS)

board: $(VENV)/.installed  ## Turn the public recording of an array in LOGS=folder into BOARD=file
	$(RUN) benchmarks/prepare_board.py $(call needs,LOGS) $(call needs,BOARD)

benchmark: $(VENV)/.benchmark  ## Simulated accuracy beside other filters; BROAD=folder and FLIGHTS=folder add recordings
	$(if $(FLIGHTS),$(RUN) benchmarks/real_flight.py $(WITH_FLIGHTS) $(filter --update,$(ARGS)))
	$(RUN) benchmarks/accuracy.py $(WITH_BROAD) $(ARGS)

benchmark-flights: $(VENV)/.benchmark  ## The README's table, on FLIGHTS=folder
	$(RUN) benchmarks/real_flight.py --flights $(call needs,FLIGHTS) $(ARGS)

benchmark-gyroscope: $(VENV)/.benchmark  ## With a sound and a spoilt gyroscope; FLIGHTS=folder adds real flights
	$(RUN) benchmarks/gyroscope.py $(WITH_FLIGHTS) $(ARGS)

benchmark-autopilots: $(VENV)/.benchmark  ## Real magnetometers and receivers, from the logs in AUTOPILOTS=folder
	$(RUN) benchmarks/autopilots.py --autopilots $(call needs,AUTOPILOTS) $(ARGS)

benchmark-population: $(VENV)/.benchmark  ## Random users, each with a motion, an array and sensors of their own
	$(RUN) benchmarks/population.py $(ARGS)

benchmark-loop: $(VENV)/.benchmark  ## A simulated quadrotor that flies on the estimate
	$(RUN) benchmarks/closed_loop.py $(ARGS)

benchmark-cases: $(VENV)/.benchmark  ## Hard starts, hard motions and faults; BOARD=file adds a real board
	$(RUN) benchmarks/single_cases.py $(if $(BOARD),--board "$$BOARD") $(ARGS)

benchmark-speed: $(VENV)/.benchmark  ## CPU time beside other filters: batches, single calls and the first run; FLIGHTS=folder adds real flights
	$(RUN) benchmarks/speed.py $(WITH_FLIGHTS) $(ARGS)

benchmark-ablation: $(VENV)/.benchmark  ## What each of the filter's heuristics buys, on FLIGHTS and BROAD
	$(RUN) benchmarks/ablation.py $(RECORDINGS) $(ARGS)

fit: $(VENV)/.benchmark  ## Search for the filter's constants, on FLIGHTS and BROAD
	$(RUN) benchmarks/fit.py $(RECORDINGS) $(ARGS)

benchmark-array: $(VENV)/.benchmark  ## What array size and sensor quality buy
	$(RUN) benchmarks/array_size.py $(ARGS)

benchmark-calibration: $(VENV)/.benchmark  ## What gyroless calibrate recovers, and a later flight
	$(RUN) benchmarks/calibration.py $(ARGS)

benchmark-replay: $(VENV)/.benchmark  ## Speed and memory of gyroless replay
	$(RUN) benchmarks/replay.py $(ARGS)

benchmark-readiness: $(VENV)/.benchmark  ## Whether ready and resets tell the truth, on random users
	$(RUN) benchmarks/readiness.py $(ARGS)

benchmark-start: $(VENV)/.benchmark  ## The node's CPU time until its first estimate
	$(RUN) benchmarks/start_up.py $(ARGS)

benchmark-rocket: $(VENV)/.benchmark  ## A rocket from the pad to its apogee, with each aid
	$(RUN) benchmarks/free_flight.py rocket $(ARGS)

benchmark-ball: $(VENV)/.benchmark  ## A struck ball, with sensors that clip and that do not
	$(RUN) benchmarks/free_flight.py ball $(ARGS)

benchmark-satellite: $(VENV)/.benchmark  ## A satellite through an eclipse, and with iron
	$(RUN) benchmarks/free_flight.py satellite $(ARGS)

benchmark-long: $(VENV)/.benchmark  ## The last minute of two hours beside the fifth
	$(RUN) benchmarks/long_run.py $(ARGS)

soak: $(VENV)/.benchmark  ## Ten minutes live with faults, then the highest rate held
	$(RUN) benchmarks/soak.py $(ARGS)

clean:  ## Remove the environments and what was built
	rm -rf .venv .venv-* build dist install log *.egg-info

has-python310:
	@$(PYTHON310) -c ''

$(VENV)/.installed: setup.py
ifdef SOURCED_ROS
	@echo "Using the sourced ROS 2 $(SOURCED_ROS)."
	$(PYTHON) -m venv --system-site-packages $(VENV)
	@# ROS's messages are built against the system's numpy, so pip must not replace it.
	$(RUN) $(INSTALL) --upgrade pip
	$(RUN) $(INSTALL) -e . "numpy==$$($(RUN) -c 'import numpy; print(numpy.__version__)')"
else
	@echo "Installing into $(VENV), which takes a minute or two."
	$(PYTHON) -m venv $(VENV)
	@$(RUN) $(INSTALL) -e '.[ros]' || \
		{ echo "The ROS 2 wheels cannot be installed here. Going on without them."; $(RUN) $(INSTALL) -e .; }
endif
	@touch $@

$(VENV)/.test: $(VENV)/.installed
	$(RUN) $(INSTALL) -e '.[test]'
	@touch $@

$(VENV)/.lint: $(VENV)/.installed .ci/lint.txt
	$(RUN) $(INSTALL) --no-compile -r .ci/lint.txt
	@touch $@

$(VENV)/.benchmark: $(VENV)/.installed benchmarks/requirements.txt
	$(RUN) $(INSTALL) -r benchmarks/requirements.txt
	@# The quadrotor and its controller need only numpy and scipy, of RotorPy's many dependencies.
	$(RUN) $(INSTALL) --no-deps rotorpy==3.0.0
	@touch $@

.venv-oldest/.installed: BASE = $(PYTHON310)
.venv-packaging/.installed: EXTRAS = ros,test
.venv-%/.installed: setup.py .ci/%.txt
	$(UNSOURCED) $(or $(BASE),$(PYTHON)) -m venv $(@D)
	$(UNSOURCED) $(@D)/bin/python $(INSTALL) --no-compile -r .ci/$*.txt -e '.[$(or $(EXTRAS),test)]'
	@touch $@
