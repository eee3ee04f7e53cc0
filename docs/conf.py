"""Build with: sphinx-build docs docs/_build"""

project = "statsmodels-survflex"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"
autodoc_member_order = "groupwise"


def skip_refusals(app, what, name, member, skip, options):
    return True if type(member).__name__ == "_Member" and member.advice else None


def setup(app):
    app.connect("autodoc-skip-member", skip_refusals)
