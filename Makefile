PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo kernels test test-processors

# The demo compiles only the kernels that it uses, which is quicker than building the library.
demo: .venv/has-demo
	$(BIN)/python scripts/demo.py
	$(BIN)/lpx compare sample_images -m fast,balanced,max,composite --plot demo_output/compare.png

kernels: .venv/has-package
	$(BIN)/python -m scripts.build_kernels

test: .venv/has-test kernels
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto --dist loadgroup

test-processors: .venv/has-test kernels
	PYTHON=$(BIN)/python scripts/test_processors.sh

.venv/has-package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-demo: EXTRAS := codecs,plot
.venv/has-test: EXTRAS := test
.venv/has-demo .venv/has-test: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@ .venv/has-package
