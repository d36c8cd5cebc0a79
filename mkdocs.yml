site_name: tvpbayes
site_description: Bayesian regression with coefficients that drift over time
theme:
  name: material
  font: false
nav:
  - Choosing a model: index.md
  - Models:
      - Search: models/search.md
      - Counts and binary outcomes: models/counts.md
      - Cooley-Prescott: models/cooley-prescott.md
      - Sarris: models/sarris.md
      - Rosenberg: models/rosenberg.md
      - Stock-Watson: models/stock-watson.md
      - A drifting VAR: models/var.md
  - Using a model:
      - Data: data.md
      - Reading files: files.md
      - Fitting and priors: fitting.md
      - Checking and forecasting: forecasting.md
      - Effects: effects.md
      - Comparing structures: comparing.md
      - Backtesting: backtest.md
      - Saving: saving.md
      - Many series: many-series.md
      - Your own PyMC model: own-models.md
      - Command line: command-line.md
  - Reference:
      - API: api.md
      - Limits and troubleshooting: limits.md
      - Performance: evidence/performance.md
      - Accuracy: evidence/accuracy.md
      - The study of search: evidence/search-study.md
      - The study of counts: evidence/counts-study.md
      - The study of impact: evidence/impact-study.md
      - The study of the VAR: evidence/var-study.md
      - Rosenberg's study: evidence/rosenberg-study.md
      - Stock and Watson's tables: evidence/stock-watson-study.md
      - Departures from the papers: evidence/departures.md
      - Architecture: architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_", "!^(ensemble|definition|block|joint)$"]
            docstring_options:
              warnings: false
