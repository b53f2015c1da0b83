"""Sphinx configuration. Nothing here needs the network."""

import sklearn_lpsketch

project = "sklearn_lpsketch"
release = sklearn_lpsketch.__version__
copyright = "2026, the sklearn_lpsketch developers"

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"flights\.py",
    "subsection_order": [
        f"../examples/{name}"
        for name in ("fitting", "reporting", "tuning", "scaling", "sketching")
    ],
    "nested_sections": False,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"**": []}
html_theme_options = {"header_links_before_dropdown": 5, "navbar_align": "left"}
html_static_path = ["_static"]
html_css_files = ["titles.css"]
