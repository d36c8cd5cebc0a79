site_name: tvpbayes
site_description: Bayesian regression with coefficients that drift over time
theme:
  name: material
  font: false
nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
      - From statsmodels or R: coming-from.md
      - When not to trust a result: trust.md
  - Bring your data:
      - Formulas and dates: data.md
      - Reading files: files.md
  - Find out what moves:
      - In one series: models/search.md
      - Among many predictors: models/selection.md
      - In counts and binary outcomes: models/counts.md
      - In a panel: models/panel-search.md
      - In a system of series: models/var.md
      - Among your own structures: comparing.md
  - Get your number:
      - Effects and counterfactuals: effects.md
      - Local projections: local-projections.md
      - Forecasts and checks: forecasting.md
      - Backtests: backtest.md
  - State your own model:
      - Fitting and priors: fitting.md
      - Cooley-Prescott: models/cooley-prescott.md
      - Sarris: models/sarris.md
      - Rosenberg: models/rosenberg.md
      - Stock-Watson: models/stock-watson.md
      - In plain PyMC: own-models.md
  - Run it at work:
      - Command line: command-line.md
      - Saving: saving.md
      - Many series: many-series.md
      - Limits and troubleshooting: limits.md
  - Judge the evidence:
      - On real data: evidence/real-data.md
      - Accuracy: evidence/accuracy.md
      - Performance: evidence/performance.md
      - The study of search: evidence/search-study.md
      - The study of counts: evidence/counts-study.md
      - The study of panels: evidence/panel-study.md
      - The study of the VAR: evidence/var-study.md
      - The study of impact: evidence/impact-study.md
      - The study of projections and long-run effects: evidence/effects-study.md
      - Rosenberg's study: evidence/rosenberg-study.md
      - Stock and Watson's tables: evidence/stock-watson-study.md
      - Departures from the papers: evidence/departures.md
  - Reference:
      - Glossary: glossary.md
      - API: api.md
      - Architecture: architecture.md
      - The sampler for counts: counts-sampler.md
hooks:
  - docs/notebook_pages.py
exclude_docs: |
  *.py
  __pycache__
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
            filters: ["!^_", "!^(ensemble|definition|block|joint|part|parts|with_floor_for|on|made_by|backtester)$"]
            docstring_options:
              warnings: false
