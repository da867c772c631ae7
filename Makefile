PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many processes, which must not each compile every import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint test-servers test-integration bench constraints

demo: $(VENV)/.base
	$(BIN)/liability propose examples/bikes.xlsx --rule robust --currency EUR \
		--out out/proposal --overwrite
	$(BIN)/liability run --networks examples/networks.csv --scenarios examples/scenarios.csv \
		--shocks examples/shocks.csv --rule shapley --rule local --decimals 2 \
		--out out/demo --overwrite
	@$(BIN)/liability report out/demo

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal $(PYTEST_FLAGS)

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

test-servers: $(VENV)/.dev $(VENV)/.servers
	$(BIN)/pytest -q -n 2 --dist worksteal -m servers $(PYTEST_FLAGS)

# Debian or Ubuntu, as root: this installs Slurm, Java and buildah if they are missing.
test-integration: $(VENV)/.dev $(VENV)/.integration $(VENV)/.servers $(VENV)/.lowest \
		$(VENV)/.airflow $(VENV)/.airflow-lowest
	tests/integration/install.sh
	$(BIN)/pytest -q -m integration $(PYTEST_FLAGS)

# Some of them: make bench ONLY="weights sweeps"
bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

# Pins what is installed now.
constraints: $(VENV)/.dev $(VENV)/.integration $(VENV)/.uv
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

$(VENV)/.servers: | $(BIN)/python
	@command -v micromamba >/dev/null || { echo "this needs micromamba on the PATH" >&2; exit 1; }
	micromamba create -q -y -p $(abspath $(VENV))/servers --override-channels -c conda-forge \
		minio-server etcd kubernetes-server
	@touch $@

# Apart from the rest, as Airflow brings a hundred packages.
$(VENV)/.airflow: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/airflow
	$(VENV)/airflow/bin/pip install -q --no-compile -c constraints.txt \
		apache-airflow==3.3.2 -e ".[duckdb]"
	@touch $@

# For what constraints.txt does not pin. There, pip can search for many minutes for versions that fit.
$(VENV)/.uv: constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt uv
	@touch $@

# This release needs older packages than constraints.txt pins.
$(VENV)/.airflow-lowest: pyproject.toml | $(VENV)/.uv
	$(PYTHON) -m venv --clear --without-pip $(VENV)/airflow-lowest
	$(BIN)/uv pip install -q --python $(VENV)/airflow-lowest apache-airflow==3.0.0 -e ".[duckdb]"
	@touch $@

# Each dependency is at its lower bound in pyproject.toml, so a bound must name a real release.
$(VENV)/.lowest: pyproject.toml tests/integration/lower_bounds.py | $(VENV)/.uv
	$(PYTHON) -m venv --clear --without-pip $(VENV)/lowest
	$(BIN)/python tests/integration/lower_bounds.py > $(VENV)/lowest/constraints.txt
	$(BIN)/uv pip install -q --python $(VENV)/lowest -c $(VENV)/lowest/constraints.txt \
		-e ".[s3,networkx,plot,duckdb,postgres,delta,iceberg]" pytest "moto[server]" pandas rustworkx
	@touch $@

# Most of these packages' modules are never imported, and compiling them all takes minutes.
$(VENV)/.dev $(VENV)/.integration: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q --no-compile -c constraints.txt -e ".[$*]"
	@touch $@
