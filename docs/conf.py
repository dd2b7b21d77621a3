"""The site that `make docs` builds."""

import gpudepth

project, release = "gpudepth", gpudepth.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "gpudepth", False
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints, autodoc_preserve_defaults, autodoc_member_order = "none", True, "bysource"
napoleon_use_ivar = True
napoleon_custom_sections = [("Returns", "notes_style")]  # ours is a sentence, not a type
