site_name: mcsim
exclude_docs: |
  /charts/
  /hooks/
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
hooks: [docs/hooks/formulas.py]
extra_css: [theme/manual.css]
use_directory_urls: false # so that the site opens from files
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - Using it:
      - scenarios.md
      - results.md
      - accuracy.md
      - measures.md
      - decisions.md
      - optimize.md
      - report.md
      - data-files.md
      - variance-reduction.md
      - scaling-out.md
      - accelerators.md
      - extending.md
      - writing-a-market.md
      - paths.md
  - Strategies:
      - strategies/portfolio.md
      - strategies/constant-mix.md
      - strategies/spending.md
      - strategies/efficient-endowment.md
      - strategies/fees.md
      - strategies/cppi.md
      - strategies/bonus-fund.md
      - entrance-times.md
      - strategies/mean-variance.md
      - strategies/merton.md
      - strategies/obpi.md
      - strategies/pension-plan.md
      - strategies/defined-benefit.md
      - strategies/cash-balance.md
      - strategies/neural.md
  - Markets:
      - markets/black-scholes.md
      - markets/assumptions.md
      - markets/jump-diffusion.md
      - markets/heston.md
      - markets/regime-switching.md
      - markets/stochastic-rates.md
      - markets/history.md
      - markets/scenario-set.md
  - Evidence:
      - validation.md
      - martingale.md
      - errata.md
      - benchmarks.md
  - api.md
  - architecture.md
