site_name: pypsa-ward
site_description: Faster unit commitment and dispatch for PyPSA and pandapower
theme:
  font: false
  features:
    - content.code.copy
    - navigation.sections
nav:
  - Overview: index.md
  - Tutorial:
      - A day on the German grid: tutorial.md
      - Notebooks:
          - A day-ahead market: notebooks/day_ahead_market.md
          - Unit commitment: notebooks/unit_commitment.md
          - Reserves and soft limits: notebooks/reserves_and_soft_limits.md
          - Outages and batches: notebooks/outages_and_batches.md
          - A pandapower net: notebooks/pandapower_net.md
          - The paper's example: notebooks/fourteen_nodes.md
  - How to:
      - Move a script over: how-to/move-a-script.md
      - Commit units: how-to/commitment.md
      - Simulate a year: how-to/year.md
      - Secure the grid: how-to/security.md
      - Hold reserves: how-to/reserves.md
      - Explain prices: how-to/prices.md
      - Solve many scenarios: how-to/scenarios.md
      - Solve a pandapower net: how-to/pandapower.md
      - Make a smaller network: how-to/smaller-network.md
      - Draw pictures: how-to/pictures.md
      - Troubleshooting: how-to/troubleshooting.md
  - Explanation:
      - Why it is faster: explanation/why-faster.md
      - Benchmarks: explanation/benchmarks.md
      - The method: explanation/method.md
  - Reference:
      - API: reference/api.md
      - Differences from PyPSA: reference/differences.md
      - Solving: reference/solving.md
      - Operating data: reference/operating-data.md
      - The check and the diagnosis: reference/verify.md
      - The reduced network: reference/reduced-network.md
      - What is exact and what is kept: reference/exactness.md
      - pandapower nets: reference/pandapower.md
      - File formats: reference/formats.md
      - Command line: reference/command-line.md
      - The stored record: reference/record.md
      - Glossary: reference/glossary.md
      - Contributing: reference/contributing.md
markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            separate_signature: true
            docstring_options:
              warn_unknown_params: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
