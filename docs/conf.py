"""The manual as a site. `make docs` builds it."""

project = "emgjax"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "emgjax"
html_show_copyright = False

myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_member_order = "bysource"
napoleon_attr_annotations = False
napoleon_use_ivar = True
