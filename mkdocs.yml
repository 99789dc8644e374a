site_name: hybrid_belief_ros
site_description: Online semantic SLAM for ROS 2, with probabilities that you can act on
# The site opens from a folder, with no network. Only its search needs `mkdocs serve`.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]
hooks: [scripts/site_sources.py]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
not_in_nav: source/
markdown_extensions:
  - attr_list
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - Use your own robot: robot.md
      - Connect a detector: detectors.md
      - Watch in rviz2: rviz.md
      - Guide Nav2: nav2.md
      - Save, load and merge maps: maps.md
      - State a prior: priors.md
      - Fit a classifier model: fitting.md
      - Find a fault: troubleshooting.md
  - Reference:
      - Command line: command_line.md
      - Topics and services: ros.md
      - Parameters: parameters.md
      - Python library: library.md
      - Sensors and frames: sensors.md
      - Health and calibration: health.md
      - File formats: formats.md
      - Platforms: platforms.md
  - Method:
      - The bound: method.md
      - Data association: association.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Architecture: architecture.md
