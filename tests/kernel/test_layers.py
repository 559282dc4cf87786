"""The kernel's folders import one way. import-linter keeps the rest, but cannot read Cython."""

import re
from pathlib import Path

import pytest

import bplint

PACKAGE = Path(bplint.__file__).parent
LAYERS = [
    "tape", "recording", "summation", "series", "step", "arrays", "implicit", "methods",
    "limiters", "singular", "control", "batch", "adjoint",
]  # fmt: skip
SOURCES = sorted(PACKAGE.glob("_kernel/*/*.p[xy][dx]"))


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_a_folder_imports_only_those_below_it(path):
    imported = set(re.findall(r"^from \.\.(\w+)", path.read_text("utf-8"), re.MULTILINE))
    assert not imported & set(LAYERS[LAYERS.index(path.parent.name) :])


def test_no_folder_is_crowded():
    for marker in PACKAGE.rglob("__init__.py"):
        modules = {path.stem for path in marker.parent.glob("[!_]*.p[xy]*")}
        assert len(modules) <= 16, marker.parent
