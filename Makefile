PYTHON ?= python3
VENV := .venv
READY := $(VENV)/ready
# Notebook kernels are found through PATH.
export PATH := $(abspath $(VENV))/bin:$(PATH)

.PHONY: read book test check lab refresh lint setup clean

read: $(READY)  ## Build _build/html from the stored outputs, and run nothing.
	sed -e 's|execute_notebooks: force|execute_notebooks: "off"|' -e 's|book/\*.ipynb|book/[0-9]*.md|' \
		_config.yml > .read.yml
	$(VENV)/bin/jupyter-book build . --config .read.yml --all -W --keep-going

book: $(READY)  ## Run every chapter and build _build/html. QUICK=1 lowers the cutoffs.
	HTET_QUICK=$(QUICK) $(VENV)/bin/python book/run.py cache _build/.jupyter_cache
	sed -e 's|execute_notebooks: force|execute_notebooks: cache|' _config.yml > .cached.yml
	$(VENV)/bin/jupyter-book build . --config .cached.yml --all -W --keep-going

test: $(READY)  ## Run the unit tests and every chapter.
	$(VENV)/bin/pytest --nbval

check: lint  ## The linter and the fast tests.
	$(VENV)/bin/pytest tests -m "not slow"

lab: $(READY)  ## Copy the chapters to lab/, and open them in JupyterLab.
	$(VENV)/bin/python book/lab.py
	$(VENV)/bin/jupyter lab --allow-root --ServerApp.root_dir=. --LabApp.default_url=/lab/tree/lab

refresh: $(READY)  ## Run the chapters and store their outputs for the tests. ONLY=03 picks one.
	$(VENV)/bin/python book/run.py store $(ONLY)

lint: $(READY)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check htetlib tests benchmarks book/*.py
	$(VENV)/bin/mypy

setup: $(READY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "htetlib needs Python 3.11 or later")'
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -r requirements.txt
	touch $@

clean:
	rm -rf _build
