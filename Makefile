PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Labs start hundreds of processes, which may not be allowed to cache bytecode themselves.
COMPILE := $(BIN)/python -m compileall -q agent cli collector lab model planner

# As the command itself does: with small matrices, its threads only take the other tests' cores.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo scenarios chaos soak test test-slow test-floors test-deploy agent-installation lint format install system-packages clean

demo: install
	-@scripts/install-system-packages
	$(BIN)/whichlink demo

# Each scenario mostly waits, so three labs fit on two cores.
JOBS ?= 3
scenarios: install
	-@scripts/install-system-packages linux.uml:user-mode-linux modprobe:kmod
	$(COMPILE)
	$(BIN)/whichlink lab run scenarios --jobs $(JOBS)

# An hour of mishaps on real processes, and then a simulated week.
chaos: install
	-@scripts/install-system-packages
	$(COMPILE)
	$(BIN)/python benchmarks/chaos.py lab
	$(BIN)/python benchmarks/chaos.py simulator
	$(BIN)/python benchmarks/chaos.py simulator --method discovered

# Generated scenarios with fresh seeds. Those that fail are shrunk, and written to build/soak.
RUNS ?= 2000
soak: install
	$(BIN)/python benchmarks/soak.py --runs $(RUNS)

test: system-packages lint agent-installation
	$(COMPILE)
	$(BIN)/pytest -m "not lab" --numprocesses auto --maxprocesses 4 --dist worksteal
	@# Labs mostly wait, but their agents must not be starved of the processor.
	$(BIN)/pytest -m "lab and not alone" --numprocesses 4 --dist loadfile --no-loadscope-reorder
	$(BIN)/pytest -m alone

agent-installation: install
	$(PYTHON) scripts/install-agent build/agent

test-slow: system-packages install
	$(COMPILE)
	$(BIN)/pytest -m slow

# The quick tests, with the oldest version of each dependency that pyproject.toml allows.
FLOORS := build/floors
test-floors: system-packages $(FLOORS)/installed
	$(FLOORS)/bin/pytest -m "not lab" --numprocesses auto --maxprocesses 4 --dist worksteal

$(FLOORS)/installed: pyproject.toml scripts/floors
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) scripts/floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --only-binary :all: --constraint $(FLOORS)/floors.txt \
		--editable '.[dev]'
	touch $@

# Runs the image and the systemd units in containers. It needs root. The containers have no way out,
# so their systems and all wheels are fetched first.
DEPLOY := build/deploy
BOOTSTRAP := mmdebstrap --quiet --variant=apt --include=python3-venv,python-is-python3
test-deploy: install $(DEPLOY)/python.tar $(DEPLOY)/systemd.tar $(DEPLOY)/wheels
	@scripts/install-system-packages vtysh:frr podman buildah runc systemd-nspawn:systemd-container
	CI=true $(BIN)/pytest -m deploy

$(DEPLOY)/systemd.tar: PACKAGES := --include=systemd,dbus,procps,frr
$(DEPLOY)/%.tar:
	@scripts/install-system-packages mmdebstrap
	mkdir -p $(@D)
	$(BOOTSTRAP) $(PACKAGES) --format=tar bookworm $@.part && mv $@.part $@

$(DEPLOY)/wheels: pyproject.toml | install
	$(BIN)/pip download --quiet --only-binary :all: --python-version 3.11 --dest $@ . setuptools
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/install-system-packages python3-venv
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

system-packages:
	@scripts/install-system-packages tshark ethtool pkill:procps openssl chromium \
		vtysh:frr prometheus prometheus-alertmanager systemd-analyze:systemd \
		prometheus-node-exporter prometheus-snmp-exporter snmpd \
		linux.uml:user-mode-linux modprobe:kmod

clean:
	rm -rf $(VENV) build dist *.egg-info .*_cache .hypothesis
