# `make docs` gathers the README, docs/ and the notices in build/manual, so that their links hold.
site_name: demand-bids
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: README.md
  - Start:
      - docs/tutorial.md
      - docs/coming-from.md
      - docs/ds000030.md
      - docs/glossary.md
  - Use:
      - docs/options.md
      - docs/inputs.md
      - docs/raw-data.md
      - docs/surfaces.md
      - docs/parcels.md
      - docs/comparisons.md
      - docs/one-person.md
      - docs/reference.md
      - docs/outputs.md
      - docs/reports.md
      - docs/python.md
  - Run:
      - docs/containers.md
      - docs/clusters.md
      - docs/datalad.md
  - Method and figures:
      - docs/method.md
      - docs/naming.md
      - docs/group.md
      - docs/benchmark.md
      - docs/performance.md
  - Project:
      - docs/contributing.md
      - shipping/notices/README.md
