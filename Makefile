# Every target sets up .venv first. `make help` lists them.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
JOBS ?= auto

.PHONY: help setup demo test soak lint format docs bench hil flash emulate wheel-check clean

help: ## This list
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "%-12s %s\n", $$1, $$2}' Makefile

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

setup: $(READY) ## Install ubms, its extras and the development tools into .venv

demo: $(READY) ## Charge and discharge the simulated reference pack, and draw build/demo.png
	@mkdir -p build
	$(BIN)/ubms sim run demo --plot build/demo.png

test: $(READY) ## All tests but the long ones
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n $(JOBS) --dist loadgroup

soak: $(READY) ## The long tests; ONLY=word picks by name
	OMP_NUM_THREADS=1 $(BIN)/pytest -v -n $(JOBS) -m soak $(if $(ONLY),-k '$(ONLY)')

lint: $(READY) ## ruff on all code, mypy on the source
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/typecheck_firmware.py
	$(BIN)/python tools/generate_docs.py --check

format: $(READY) ## Let ruff format and mend what it can
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: $(READY) ## Rewrite the tables that the docs take from the code
	$(BIN)/python tools/generate_docs.py

bench: $(READY) ## Measure the figures in the docs; ONLY=name runs one benchmark
	OMP_NUM_THREADS=1 $(BIN)/python -m bench $(ONLY)

hil: $(READY) ## Test a board over PORT=…, or else the simulator
	$(if $(PORT),UBMS_HIL_PORT='$(PORT)') $(BIN)/pytest -v -rs hil_tests

flash: $(READY) ## Install the firmware: BOARD=… [PORT=…] [PRESET=…]
	$(if $(BOARD),,$(error Name the board, as in: make flash BOARD=pico))
	$(BIN)/ubms flash --board '$(BOARD)' $(if $(PORT),--port '$(PORT)') $(if $(PRESET),--preset '$(PRESET)')

emulate: $(READY) ## Run the firmware on an emulated Pico: UF2=… [ONLY=name]
	$(if $(UF2),,$(error Get the Pico's MicroPython from micropython.org, then: make emulate UF2=file.uf2))
	$(BIN)/python -m emulator --uf2 '$(UF2)' $(ONLY)

wheel-check: $(READY) ## Install a wheel, and the git URL, into new environments and try them
	$(BIN)/python tools/check_install.py

clean: ## Remove .venv and everything built
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
