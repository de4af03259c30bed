# `mkdocs build` writes the manual to site/. Neither building nor reading it needs a network or a server.
site_name: nkdet
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve
  features: [content.code.copy, navigation.footer, search.highlight, toc.follow]
extra:
  generator: false
extra_css: [assets/site.css]
hooks:
  - docs/hooks/examples.py
  - docs/hooks/mathematics.py
  - docs/hooks/offline_search.py
  - docs/hooks/reference.py
markdown_extensions:
  - attr_list
  - def_list
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search:
      # Dots and brackets part words too, so that `fit` finds `model.fit(...)`.
      separator: '[\s\-,:=()\[\]"/]+|\.(?!\d)'
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Manual:
      - data.md
      - formulas.md
      - estimation.md
      - after-a-fit.md
      - tests.md
      - weak-identification.md
      - real-time.md
      - regimes.md
      - sunspots.md
      - bayes.md
      - gallery.md
      - saving.md
      - dynare-and-stata.md
      - upgrading.md
  - Methods: methods.md
  - Worked examples: [] # hooks/examples.py lists the pages in examples/
  - api.md
  - Reference: [Index: reference.md, formats.md] # hooks/reference.py adds a page for each public name
  - About:
      - replication.md
      - simulations.md
      - performance.md
      - architecture.md
