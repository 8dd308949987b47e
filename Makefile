PYTHON ?= python3
VENV ?= .venv
FLOORS ?= .venv-floors
BIN = $(VENV)/bin
WORKERS ?= auto
EXTRAS = test,lint
PAGES ?= tutorial how-to/pymc
# Each worker has a core, so threads of BLAS would only compete with the other workers.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal

.DELETE_ON_ERROR:
.PHONY: demo test quick floors lint docs bench pictures install

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/bgasp fit docs/data/borehole_runs.csv --output flow --save build/borehole.nc
	$(BIN)/bgasp predict build/borehole.nc docs/data/borehole_held_out.csv > build/predictions.csv
	$(BIN)/python docs/data/held_out_accuracy.py build/predictions.csv

test: $(VENV)/installed
	$(PYTEST) $(PYTEST_FLAGS)

quick: $(VENV)/installed
	$(PYTEST) -m "not slow" $(PYTEST_FLAGS)

floors: $(FLOORS)/constraints.txt
	$(MAKE) quick VENV=$(FLOORS) WORKERS=0 EXTRAS=test INSTALL_FLAGS="--constraint $<"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[docs]'
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/html
	@echo "Open build/html/index.html"

bench: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed $(PARTS)

pictures: $(VENV)/installed
	cd docs/images && for page in $(PAGES); do \
		sed -n 's/^[>.]\{3\} //p' ../$$page.md | $(abspath $(BIN))/python - || exit; done && rm -f *.nc
	cd docs/images && $(abspath $(BIN))/python ../data/readme_picture.py

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(INSTALL_FLAGS) --editable '.[$(EXTRAS)]'
	touch $@

$(FLOORS)/constraints.txt: pyproject.toml .ci/floors.py
	rm -f $(FLOORS)/installed
	mkdir -p $(FLOORS)
	$(PYTHON) .ci/floors.py > $@
