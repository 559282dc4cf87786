"""Sphinx configuration. Neither the build nor the pages need a network."""

import tomllib
from pathlib import Path

project = "bplint"
copyright = "the bplint developers"
release = version = tomllib.loads(
    (Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8")
)["project"]["version"]

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "numpydoc",
]
exclude_patterns = ["_build", "examples"]
default_role = "py:obj"

# The docstrings give the types, in words that a reader can use.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

doctest_global_setup = "import matplotlib; matplotlib.use('agg')"

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"navigation_with_keys": False}

# PyTorch is large, and only its bridge's docstring is needed.
autodoc_mock_imports = ["torch"]
