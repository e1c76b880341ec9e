import hdsim

project = "hdsim"
release = hdsim.__version__
copyright = "2026, the hdsim developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
