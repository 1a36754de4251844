PYTHON ?= python3
CORES ?= all
INSTALL_FLAGS ?=
BIN := .venv/bin

.PHONY: demo test install lint benchmark accuracy pictures reference pins floors

demo: install
	$(BIN)/rexpaco run config/config.yaml --cores $(CORES)

test: install
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

install: .venv/installed

.venv/installed: pyproject.toml envs/requirements.txt
	$(PYTHON) -m venv .venv
	@# The pins are for Python 3.11; a later Python takes the newest versions that suit it.
	$(BIN)/pip install --quiet $(INSTALL_FLAGS) --editable '.[dev]' \
		$$($(BIN)/python -c 'import sys; print("-c envs/requirements.txt" * (sys.version_info[:2] == (3, 11)))')
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile rules workflow/Snakefile
	$(BIN)/snakemake --lint

benchmark: install
	$(BIN)/python -m benchmarks speed

accuracy: install
	$(BIN)/python -m benchmarks accuracy weather false_alarms completeness references jwst spectral planets points roman sensitivity unconstrained

pictures: install
	$(BIN)/python -m benchmarks.pictures

# The schema and the manual's tables of keys, from src/rexpaco/settings/.
reference: install
	$(BIN)/python workflow/schemas/generate.py

# The tests, with the lowest version of each dependency that pyproject.toml allows. Use Python 3.11.
floors:
	$(PYTHON) -m venv --clear .venv/floors
	sed -n 's/^    "\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >.venv/floors/floors.txt
	.venv/floors/bin/pip install --quiet --editable '.[dev]' -c .venv/floors/floors.txt
	@# The schema's text is that of the pinned pydantic.
	.venv/floors/bin/pytest -n 3 --dist loadfile --no-loadscope-reorder -k 'not test_the_schema'

# Pin the newest versions that pyproject.toml allows. Use Python 3.11.
pins:
	$(PYTHON) -m venv --clear .venv/pins
	.venv/pins/bin/pip install --quiet '.[dev]'
	.venv/pins/bin/pip list --format freeze --exclude rexpaco --exclude pip --exclude setuptools >envs/requirements.txt
