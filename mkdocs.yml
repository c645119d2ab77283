site_name: mcsim
exclude_docs: |
  /charts/
  /hooks/
theme:
  name: material
  font: false
  icon: { logo: material/chart-bell-curve }
  palette: { primary: custom, accent: custom }
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.top
    - search.highlight
    - toc.follow
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks/public_names.py]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            heading_level: 3
            line_length: 76
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
            unwrap_annotated: true
            filters: ["!^_"]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - toc: { permalink: true, toc_depth: 3 }
hooks: [docs/hooks/formulas.py, docs/hooks/commands.py]
extra_css: [theme/manual.css]
extra:
  polyfills: [theme/iframe-worker.js] # or the offline plugin fetches one from the network
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Home: index.md
  - tutorial.md
  - choosing.md
  - Worked examples:
      - jobs/endowment.md
      - jobs/household.md
      - jobs/protected-fund.md
      - jobs/pension-plan.md
      - jobs/research.md
      - recipes.md
  - Using it:
      - scenarios.md
      - measures.md
      - results.md
      - decisions.md
      - optimize.md
      - report.md
      - data-files.md
      - paths.md
  - Accuracy and speed:
      - accuracy.md
      - variance-reduction.md
      - scaling-out.md
      - accelerators.md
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
  - Writing your own:
      - extending.md
      - writing-a-market.md
  - Evidence:
      - validation.md
      - martingale.md
      - errata.md
      - benchmarks.md
  - Python API:
      - api/index.md
      - api/running.md
      - api/studies.md
      - api/results.md
      - api/markets.md
      - api/strategies.md
      - api/parts.md
      - api/spending.md
      - Base classes: api/own.md
      - api/analytic.md
      - api/testing.md
      - api/commands.md
  - glossary.md
  - architecture.md
