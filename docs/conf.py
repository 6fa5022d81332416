"""Sphinx configuration of the manual and the API reference."""

import phsys

project = "phsys"
release = phsys.__version__
copyright = "2026, the phsys developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"description": "The passivity toolbox for python-control", "page_width": "1100px"}
