"""Build the manual: sphinx-build -W docs docs/_build"""

import re

import sklearn_spatial_bayes

project = "sklearn-spatial-bayes"
release = sklearn_spatial_bayes.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
numpydoc_show_class_members = False
autodoc_typehints = "none"
# Members that scikit-learn documents refer to labels of its own manual.
autodoc_default_options = {
    "inherited-members": "BaseEstimator, BaseCrossValidator, Pipeline, SelectorMixin, tuple",
    "exclude-members": "get_metadata_routing, set_output, "
    + ", ".join(
        f"set_{method}_request"
        for method in ("fit", "predict", "predict_proba", "decision_function", "score", "split")
    ),
}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"/(plot_|quickstart)",
    "download_all_examples": False,
    "write_computation_times": False,
    "matplotlib_animations": False,
}


def link_to_the_gallery(app, name, source):
    """A page links to an example's script, which a clone has. On the site, lead to its page."""
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])


def setup(app):
    app.connect("source-read", link_to_the_gallery)
