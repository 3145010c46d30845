site_name: pywrap_cmr
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
extra_css: [manual.css]
hooks: [scripts/manual/hooks.py]
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight:
      pygments_lang_class: true
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Starting: [install.md, tutorial.md, families.md, command-line.md, coming-from.md, upgrading.md]
  - Stating a model: [data.md, checking-data.md, formulas.md, parameters.md, staged-models.md, simulation.md]
  - Survival and movement:
      - families/cjs.md
      - families/multistate.md
      - families/dispersal.md
      - families/breeding-dispersal.md
      - families/recruitment.md
      - families/known-fate.md
      - families/nest-survival.md
  - Recoveries:
      - families/brownie.md
      - families/live-dead.md
      - families/barker.md
      - families/multistate-live-dead.md
  - Abundance:
      - abundance.md
      - families/closed.md
      - families/huggins.md
      - families/popan.md
      - families/pradel.md
      - families/robust-design.md
  - Fitting: [fits.md, engines.md, random-effects.md, bayesian.md, mixed-models.md]
  - Analysis: [goodness-of-fit.md, selection.md, variance-components.md, population.md, studies.md]
  - Sharing: [plots-and-reports.md, reports.md, saving.md, r-colleagues.md, importing.md, citing.md]
  - Reference: [api.md, limits.md, performance.md, architecture.md]
