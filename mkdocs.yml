site_name: pypsa-ward
site_description: Exact Ward reduction for PyPSA and pandapower
theme:
  name: material
  font: false
nav:
  - Getting started: index.md
  - Use:
      - The one line: one-line.md
      - Solving with optimize: optimize.md
      - The reduced model: reduce.md
      - Reserves, soft limits and infeasibility: operators.md
      - pandapower: pandapower.md
      - Checking a result: verify.md
      - Pictures: pictures.md
      - Command line: command-line.md
  - Reference:
      - The method: method.md
      - What is exact and what is kept: exactness.md
      - File formats: formats.md
      - The stored record: record.md
      - Benchmarks: benchmarks.md
      - Interface: interface.md
      - Architecture: architecture.md
markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
