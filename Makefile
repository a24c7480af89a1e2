# Every target installs what it needs into .venv. docs/contributing.md describes the checks.

PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$name && break; done)
BIN := .venv/bin
# The pinned versions have no wheels for Pythons that came after them.
PINS = $(shell $(BIN)/python -c 'import sys; print("-c constraints.txt" * (sys.version_info < (3, 14)))')
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS)
PYTEST = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 8 \
	--dist worksteal

# docker or buildah
ENGINE ?= docker
IMAGE ?= demand
BASE_IMAGE ?= debian:bookworm-slim
SINGULARITY ?= singularity
SIF ?= demand.sif
export ENGINE IMAGE BASE_IMAGE SINGULARITY SIF

.PHONY: help setup demo test test-slow lint hooks docs benchmark boutiques constraints image singularity \
	check-descriptors check-manual check-installs check-image check-singularity check-slurm

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-18s %s\n", $$1, $$2}' Makefile

$(BIN)/pip:
	$(if $(PYTHON),,$(error Python 3.11 or later is needed. Name it with `make PYTHON=/path/to/python`))
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/has-test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[cluster,test]'
	@touch $@ .venv/has-package

.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[cluster,test,dev]'
	@touch $@ .venv/has-test .venv/has-package

setup: .venv/has-dev ## Install the package and all development tools

demo: .venv/has-package ## Simulate a small cohort in demo/, run both levels, and compare two groups
	$(BIN)/demand-simulate demo/bids --people 16 --networks 12 --volumes 120 --voxel-size 7 --effect 0.7
	$(BIN)/demand demo/bids demo/out participant --overwrite
	$(BIN)/demand demo/bids demo/out group --overwrite --compare diagnosis=PATIENT,CONTROL
	@echo "$$PWD/demo/out/group.html"

test: .venv/has-test ## Run the tests, but for the slow ones
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: .venv/has-dev ## Run the slow tests
	$(PYTEST) -m slow $(ARGS)

lint: .venv/has-dev ## Check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

hooks: .venv/has-dev ## Run the linters before each commit
	$(BIN)/pre-commit install

docs: .venv/has-dev ## Build the manual as a site in build/site
	rm -rf build/manual && mkdir -p build/manual/shipping
	cp -r README.md docs build/manual && cp -r shipping/notices build/manual/shipping
	$(BIN)/mkdocs build

benchmark: .venv/has-test ## Compare DEMAND with its peers, and measure error rates, time and memory
	$(BIN)/python -m benchmarks.compare $(ARGS)
	$(BIN)/python -m benchmarks.participant_level
	$(BIN)/python -m benchmarks.group_level
	$(BIN)/python -m benchmarks.people.simulated
	$(BIN)/python -m benchmarks.people.cost
	$(if $(DEMAND_TEST_DATA),\
		for name in ds000030 naming combining reference people.real people.prediction cifti \
			raw_preprocessing; do $(BIN)/python -m benchmarks.$$name || exit; done,\
		@echo "Skipped the benchmarks on real data: DEMAND_TEST_DATA is not set.")

boutiques: .venv/has-package ## Write the Boutiques descriptor from the argument parser
	$(BIN)/python -m shipping.descriptor

constraints: ## Pin the newest versions; needs python3.11
	python3.11 -m venv --clear build/pins
	build/pins/bin/pip install --quiet --editable '.[cluster,test,dev]'
	{ head -n 1 constraints.txt && build/pins/bin/pip freeze --exclude-editable; } > build/pins/new
	mv build/pins/new constraints.txt

image: ## Build the Docker image
	shipping/build_image.sh

singularity: ## Build the Singularity image
	$(SINGULARITY) build --force $(if $(filter 0,$(shell id -u)),,--fakeroot) $(SIF) Singularity.def

check-descriptors: .venv/has-dev ## Validate the Dockerfile and the CircleCI, pre-commit, Boutiques and citation files
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.circle-ci .circleci/config.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff
	$(BIN)/pre-commit validate-config .pre-commit-config.yaml
	$(BIN)/bosh validate shipping/boutiques.json

check-manual: .venv/has-package ## Run the demo, and the commands and snippets of the manual
	$(BIN)/python shipping/checks/manual.py

check-installs: .venv/has-dev ## Install a wheel and a git+file URL elsewhere, and run both levels
	shipping/checks/installs.sh

check-image: .venv/has-test ## Run both levels in the image that `make image` built
	shipping/checks/image.sh

check-singularity: .venv/has-test ## Run both levels in the image that `make singularity` built
	shipping/checks/singularity.sh

check-slurm: .venv/has-test ## As root, run --cluster and the array recipe on a Slurm on loopback
	shipping/checks/with_slurm.sh shipping/checks/slurm.sh
