site_name: gridstore
site_description: Multi-period AC optimal power flow and battery sizing under wind uncertainty
strict: true
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_", "^__getitem__$", "^__call__$"]
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            line_length: 90

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Study files and the command: studies.md
      - Examples: examples.md
      - Shipped cases: cases/README.md
  - Data:
      - Time series: time-series.md
      - Network files: network-files.md
      - PSS/E, CGMES and UCTE files: transmission-files.md
      - Networks and profiles: networks.md
      - What a grid file leaves open: own-grids.md
      - Wind: wind.md
      - Scenario sets: scenario-sets.md
  - Grid studies:
      - Model and results: model.md
      - Scenario studies: scenarios.md
      - Sizing and siting: sizing.md
      - A whole year: long-horizons.md
      - Plots: plots.md
      - Solvers and troubleshooting: solvers.md
      - When there is no solution: no-solution.md
      - Workers and checkpoints: parallel.md
      - Performance: performance.md
  - Merchant plant:
      - Markets and backtests: merchant.md
      - Real-time prices: merchant-real-time.md
      - Threshold price: merchant-threshold.md
      - Adaptive day-ahead bids: merchant-adaptive.md
      - Day-ahead bids: merchant-day-ahead.md
      - Decision rules: merchant-rules.md
      - Forward contracts: merchant-contracts.md
  - Reference:
      - Overview: reference/README.md
      - Networks: reference/networks.md
      - Series and scenario sets: reference/series.md
      - Wind: reference/wind.md
      - Optimal power flow: reference/opf.md
      - Scenario studies: reference/planning.md
      - Sizing: reference/sizing.md
      - Studies and cases: reference/studies.md
      - Plots: reference/plots.md
      - Merchant plant: reference/merchant.md
      - Decision rules: reference/merchant-rules.md
      - Forward contracts: reference/merchant-contracts.md
      - Errors: reference/errors.md
  - For contributors:
      - Architecture: architecture.md
