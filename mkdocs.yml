site_name: pagsdask
hooks: [docs/site_files.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences: [{name: mermaid, class: mermaid}]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - README.md
  - Guides:
      - docs/tutorial.md
      - docs/fitting.md
      - docs/chains.md
      - docs/sampling.md
      - docs/cheap-runs.md
      - docs/worst-cases.md
      - docs/clusters.md
      - examples/README.md
  - In full:
      - docs/problems.md
      - docs/simulators.md
      - docs/studies.md
      - docs/run-files.md
      - docs/results.md
      - docs/integrations.md
      - docs/nested.md
      - docs/api.md
      - docs/reference.md
      - docs/upgrading.md
  - Background:
      - docs/methods.md
      - docs/benchmarks.md
      - docs/performance.md
      - docs/papers.md
      - docs/architecture.md
      - CONTRIBUTING.md
