site_name: simstudy
copyright: Copyright 2026 The simstudy developers. BSD 3-Clause licence.
strict: true
# Links end in .html, so the site also works when opened from disk.
use_directory_urls: false
hooks: [docs/mkdocs_hooks.py]
watch: [README.md, CONTRIBUTING.md, simstudy]

# Paths are relative to the repository's root. The hooks generate the pages under api/, and
# append any page that is not listed here to "User guide".
nav:
  - Home: README.md
  - User guide:
      - docs/first-study.md
      - docs/from-r.md
      - docs/models.md
      - docs/config.md
      - docs/plugins.md
      - docs/code.md
      - docs/r.md
      - docs/own-data.md
      - docs/bootstrap.md
      - docs/long-runs.md
      - docs/clusters.md
      - docs/measures.md
      - docs/solve.md
      - docs/calibration.md
      - docs/results.md
      - docs/reports.md
      - docs/tables.md
      - docs/plots.md
      - docs/reproduce.md
      - docs/packaging.md
      - docs/upgrading.md
      - examples/README.md
  - Papers:
      - docs/papers/baker2018.md
      - docs/papers/wolfson2010.md
      - docs/papers/carlotti2026.md
      - docs/papers/li2010.md
      - docs/papers/wolfson2014.md
      - results/README.md
  - API reference:
      - api/simstudy.md
      - api/simstudy.estimators.md
      - api/simstudy.generators.md
      - api/simstudy.plots.md
      - api/simstudy.figures.md
      - api/simstudy.estimands.discrepancy.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md
      - docs/performance.md
      - tests/data/reference/README.md

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  highlightjs: false # it is loaded from another host, so Pygments highlights the code instead
extra_css: [pygments.css, docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.tilde: # lets \~ stand for a tilde, as in the generated tables
      subscript: false
  - toc:
      permalink: true
      # The same anchors as when the Markdown is read in the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
