"""Sphinx's settings. The pages are plain Markdown, and the hooks below add what only the site needs."""

import importlib
import re
from pathlib import Path

from mpiopt.version import VERSION

DOCS = Path(__file__).parent

project = html_title = "mpiopt"
release = VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: quotes stay as the user must type them
highlight_language = "text"

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["mpi4py"]
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False


def sidebar(index):
    """Return a table of contents for each section of the index, with the pages that its table lists."""
    trees = []
    for heading, section in re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        if pages := re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", section, re.MULTILINE):
            entries = "\n".join(f"{title.replace('`', '')} <{page}>" for title, page in pages)
            trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}\n```\n")
    return "".join(trees)


def docstrings(match):
    """Link the names in a module's table, and add their docstrings in that order."""
    table, module = match[1], importlib.import_module(match[2])
    directives = [f".. currentmodule:: {match[2]}"]
    for name in sorted(module.__all__, key=lambda name: table.index(f"`{name}`")):
        table = table.replace(f"`{name}`", f"{{py:obj}}`~{match[2]}.{name}`")
        if isinstance(getattr(module, name), type):
            undocumented = "\n   :undoc-members:" if name == "Status" else ""
            directives.append(f".. autoclass:: {name}\n   :members:{undocumented}")
        else:
            directives.append(f".. autofunction:: {name}")
    return table + "\n```{eval-rst}\n" + "\n\n".join(directives) + "\n```"


def for_the_site(app, page, source):
    def folder_as_text(match):
        target = (DOCS / page).parent / match[2]
        return f"`{target.resolve().relative_to(DOCS.parent)}/`" if target.is_dir() else match[0]

    text = source[0] + (sidebar(source[0]) if page == "index" else "")
    text = re.sub(r"^((?:\|.*\n)+)\n<!-- docstrings of (\S+) -->$", docstrings, text, flags=re.MULTILINE)
    # A file outside docs/ becomes a download, but a folder has no page to lead to.
    text = re.sub(r"\[([^]]+)\]\((\.\./[^)#]+)\)", folder_as_text, text)
    text = re.sub(r"^```csv\b", "```text", text, flags=re.MULTILINE)
    text = re.sub(r'^```(\w+) title="(.+)"$', r"```{code-block} \1\n:caption: \2\n", text, flags=re.MULTILINE)
    source[0] = re.sub(
        r"^```text output$", "```{code-block} text\n:class: output\n", text, flags=re.MULTILINE
    )


def link_pages(app, what, name, value, options, lines):
    """Turn a docstring's mention of a page, such as docs/papers.md, into a link."""
    lines[:] = [re.sub(r"docs/([\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def setup(app):
    app.connect("source-read", for_the_site)
    app.connect("autodoc-process-docstring", link_pages)
