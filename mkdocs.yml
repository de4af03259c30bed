# `mkdocs build` writes the manual to site/. Neither building nor reading it needs a network.
site_name: nkdet
use_directory_urls: false
strict: true
exclude_docs: make_figures.py
validation:
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorial: tutorial.md
  - Manual:
      - data.md
      - formulas.md
      - estimation.md
      - after-a-fit.md
      - tests.md
      - weak-identification.md
      - regimes.md
      - sunspots.md
      - bayes.md
      - gallery.md
      - saving.md
      - dynare-and-stata.md
      - upgrading.md
  - API:
      - api.md
      - reference.md
  - About:
      - replication.md
      - performance.md
      - architecture.md
