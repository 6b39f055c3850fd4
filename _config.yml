title: Hamiltonian truncation effective theory
author: The htetlib developers
copyright: "2026"
only_build_toc_files: true
# Without the last pattern, a paired .ipynb would be built in place of its .md.
exclude_patterns: [".*", venv, build, _build, tests, htetlib, benchmarks, lab, README.md, book/measured, "book/*.ipynb"]

execute:
  execute_notebooks: force
  raise_on_error: true
  timeout: 3600

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
  local_extensions:
    lab: book
  config:
    nb_execution_raise_on_error: true
    nb_merge_streams: true
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    default_role: code
    bibtex_default_style: unsrt
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    myst_heading_anchors: 2
    html_theme_options:
      navbar_persistent: []
      use_download_button: false  # it would offer the book's markup, where each chapter links a plain notebook
