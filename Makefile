PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 2
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
PACKAGES := common features jobs lake models periods reports simulator

.PHONY: demo studies test quick docs namespace lint types format install prerequisites wheels constraints clean

demo: install  ## Simulate a portfolio, price it and quote renewals, into out/demo
	"$(BIN)/roadrate" demo --out out/demo

studies: install  ## Run the four studies on the demo portfolio
	@test -f out/demo/roadrate.yaml || $(MAKE) demo
	"$(BIN)/roadrate" study all --config out/demo/roadrate.yaml

test: lint types docs  ## Lint, type-check, build the manual and test; pass pytest options in ARGS
	"$(BIN)/pytest" --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder $(ARGS)

quick: lint  ## The tests that need no Spark and take no time
	"$(BIN)/pytest" --numprocesses $(WORKERS) --dist loadgroup -m "not spark and not slow" $(ARGS)

docs: install  ## Build the manual into out/site; a broken link or anchor fails
	NO_MKDOCS_2_WARNING=1 "$(BIN)/mkdocs" build --strict

# The root is the `roadrate` namespace, so mypy and import-linter have to see it under that name.
namespace: install
	@mkdir -p "$(VENV)/types" && ln -sfn "$(CURDIR)" "$(VENV)/types/roadrate"

lint: namespace
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PYTHONPATH="$(VENV)/types" "$(BIN)/lint-imports" --no-cache --no-logo

types: namespace
	cd "$(VENV)/types" && "$(BIN)/mypy" --config-file roadrate/pyproject.toml $(PACKAGES:%=-p roadrate.%)

format: install
	"$(BIN)/ruff" check --fix-only .
	"$(BIN)/ruff" format .

install: prerequisites $(INSTALLED)  ## Create .venv and install into it

prerequisites:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
		{ echo "Python 3.11 or later is needed: install it, then run make with PYTHON=python3.11"; exit 1; }
	@$(PYTHON) -I lake/spark/java.py

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/pip" install --progress-bar off --constraint constraints.txt --editable ".[test,docs]"
	@echo "Fetching Delta Lake's jars and compiling the kernels ..."
	@"$(BIN)/python" -c 'from roadrate.lake.spark import prepare_spark; prepare_spark()' 2>/dev/null || \
		echo "Spark did not start with Delta Lake. On a closed network, see spark.jars in docs/running.md" & \
	"$(BIN)/python" -c 'from roadrate import jobs, simulator; jobs.device_days(simulator.simulate_drives(2, faults=True))' && wait
	@"$(BIN)/python" -m compileall -q $(PACKAGES)
	@touch "$@"

wheels: install  ## dist/ gets the ordinary wheel, dist/platform/ one without Spark for Databricks and clusters
	"$(BIN)/python" -m build --wheel
	"$(BIN)/python" deploy/platform_wheel.py dist/*.whl

constraints:  ## Pin what is installed in .venv
	"$(BIN)/pip" list --format freeze --exclude roadrate --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf build dist *.egg-info .pytest_cache .ruff_cache
