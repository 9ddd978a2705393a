# make fuzz [SEED=7] [TIME=60s]   search for disagreements between the engines
# make nightly [TIME=30m] [SEED=7] [SHARD=1/4]   all that the nightly job does, into nightly/
# make test                       run the tests
# make lowest                     run them with the lowest declared version of each dependency
# make lint                       check style, types and the layering of imports
# make figures [ONLY="shadow mixes"]   measure the tables of docs/figures.md
# make examples                   install the public engines that examples/ has adapters for
# Each builds .venv, or .lowest, if it must. PYTHON=python3.12 chooses the interpreter.

FOLDERS := engines oracle fuzz bench cli
LOWEST := .lowest

# Only from make's command line: shells use TIME for something else.
given = $(if $(filter command,$(origin $(1))),$(2)='$($(1))')

.PHONY: fuzz nightly test lowest lint figures examples interpreter

fuzz: .venv/installed
	.venv/bin/pytest -n auto fuzz/ $(call given,SEED,--twinbook-seed) $(call given,TIME,--twinbook-time)

nightly: .venv/installed
	.venv/bin/twinbook nightly --own-checks $(call given,TIME,--time) $(call given,SEED,--seed) $(call given,SHARD,--shard)

# The tests start hundreds of Python processes, and each would compile our source again.
test lowest: export PYTHONDONTWRITEBYTECODE :=

# The run with bounds checks is mostly compiling, on one core. At the lowest priority it fits into
# the time that the others spend waiting. A file of tests/ goes to one worker, so that its fixtures
# are built once. The search in fuzz/ needs all the workers at the same time, so it runs apart.
test: .venv/installed
	NUMBA_BOUNDSCHECK=1 nice -n 19 .venv/bin/pytest -p no:cacheprovider -m boundscheck tests/ \
		>.venv/boundscheck.log 2>&1 & checks=$$!; trap 'kill $$checks; exit 1' INT TERM; status=0; \
	.venv/bin/pytest -n auto --dist loadfile --no-loadscope-reorder tests/ || status=1; \
	.venv/bin/pytest -n auto fuzz/ --twinbook-time=20s || status=1; \
	wait $$checks || status=1; cat .venv/boundscheck.log; exit $$status

lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -n auto tests/ fuzz/ --twinbook-time=20s

# mypy and import-linter need to see the folders under the name that they are installed by.
lint: .venv/installed
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	mkdir -p .lint && ln -sfn .. .lint/twinbook
	cd .lint && ../.venv/bin/mypy --config-file ../pyproject.toml $(addprefix twinbook/,$(FOLDERS))
	cd .lint && ../.venv/bin/lint-imports --no-logo --no-cache ../.importlinter

figures: .venv/installed
	.venv/bin/twinbook bench figures $(addprefix --only=,$(ONLY))

examples: .venv/installed
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[examples]'
	cd examples/public/nodejs-order-book && npm install --silent --no-package-lock --no-audit --no-fund

.venv/installed: pyproject.toml .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

# The tools in `dev` have no floors, so they take the newest versions that fit the rest.
# Newer releases of check-jsonschema fail on the old click that typer's floor needs.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct \
		--extra cluster pyproject.toml --output-file $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) \
		--constraints $(LOWEST)/versions.txt --editable '.[dev]' 'check-jsonschema<0.37'
	touch $@

# An existing .venv is kept, unless PYTHON names an interpreter other than the one it was made from.
identity = $(shell $(1) -c 'import sys; print(sys.base_prefix, sys.version)' 2>/dev/null)
ifdef PYTHON
ifneq ($(call identity,$(PYTHON)),$(call identity,.venv/bin/python))
.venv/pyvenv.cfg: interpreter
endif
endif
PYTHON ?= python3

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("twinbook needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv --clear .venv || { rm -f $@; exit 1; }
