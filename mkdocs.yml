site_name: fermiscope
site_description: The measurement step of quantum simulation
strict: true
use_directory_urls: false # so that the site also opens from a folder

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/vqe.md
      - tutorials/casscf.md
      - tutorials/properties.md
      - tutorials/elsewhere.md
  - Guides:
      - noisy-ansatz.md
      - noise.md
      - hardware.md
      - qiskit.md
      - pyscf.md
      - toolkits.md
      - inputs.md
      - observables.md
      - rdms.md
      - choosing.md
      - counts.md
  - Methods:
      - methods/optimized-rotations.md
      - methods/error-bars.md
      - methods/noise.md
      - methods/noisy-ansatz.md
      - methods/casscf.md
      - methods/grouping.md
      - methods/involutions.md
      - methods/binary-partition.md
      - methods/projective-plane.md
      - methods/anticommuting.md
      - methods/covering-arrays.md
      - methods/shadows.md
      - methods/joint.md
  - Reference:
      - api.md
      - input-details.md
      - mitigation.md
      - samplers.md
      - conventions.md
      - formats.md
      - limits.md
      - benchmarks.md
      - papers.md
      - architecture.md

theme:
  name: material
  font: false # no request leaves the site
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks: [scripts/api_page.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [dataclasses, scripts/api_extension.py] # ours needs the constructors of the first
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_symbol_type_heading: true
            show_source: false
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_overloads: false
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            line_length: 90
            docstring_section_style: list
