site_name: fakepta_gwb
use_directory_urls: false
strict: true
hooks: [tools/site_pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
# tools/site_pages.py adds the README, the notebooks and the reference.
nav:
  - index.md
  - What you came to do:
      - real-arrays.md
      - par-and-tim.md
      - wideband.md
      - signals.md
      - enterprise.md
      - own-models.md
      - recipes.md
      - ensembles.md
      - populations.md
      - forecasts.md
      - joint-arrays.md
      - from-fakepta.md
  - Look up:
      - command-line.md
      - inputs.md
      - tempo2.md
      - files.md
      - physics.md
      - validation.md
      - performance.md
      - architecture.md
      - contributing.md
