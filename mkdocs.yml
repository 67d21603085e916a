site_name: reljax
site_description: Network reliability in JAX
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - pymdownx.superfences
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - engineer.md
      - researcher.md
  - Guides:
      - formats.md
      - study.md
      - model.md
      - criteria.md
      - decisions.md
      - methods.md
      - polynomial.md
      - jax.md
  - Reference:
      - api.md
      - reference/functions.md
      - reference/classes.md
      - reference/options.md
      - reference/toolboxes.md
  - About:
      - performance.md
      - papers.md
      - contributing.md
