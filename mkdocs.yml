site_name: fertjax
site_dir: site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Walk-throughs:
      - walkthroughs/rates.md
      - walkthroughs/survey.md
      - walkthroughs/projection.md
      - walkthroughs/small-areas.md
      - walkthroughs/orders.md
      - walkthroughs/own-model.md
      - walkthroughs/imperfect-data.md
      - walkthroughs/own-sampler.md
  - Models:
      - rates.md
      - together.md
      - orders.md
      - questions.md
      - schedules.md
      - imperfect-data.md
      - forecasts.md
      - by-age.md
      - apc.md
      - models.md
  - Using it:
      - input.md
      - surveys.md
      - status.md
      - batch.md
      - performance.md
      - timing.md
      - benchmark-data.md
  - Reference:
      - commands.md
      - api.md
      - kernels.md
      - hamiltonian.md
      - architecture.md
