"""The source stays easy to find one's way in, and `help()` is enough for the public API."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest

import benchctl

ROOT = Path(__file__).parents[1]
PACKAGES = ("analysis", "benchctl", "drivers", "sequences", "sim_instruments")
MODULES = [file for name in PACKAGES for file in sorted((ROOT / name).rglob("*.py"))]
FUNCTIONS = [name for name in benchctl.__all__ if inspect.isfunction(getattr(benchctl, name))]


def test_no_folder_holds_more_modules_than_can_be_seen_at_a_glance():
    crowded = {}
    for folder in {x.parent for x in MODULES}:
        count = sum(file.name != "__init__.py" for file in folder.glob("*.py"))
        if count > (8 if any(folder.glob("*/__init__.py")) else 16):
            crowded[folder] = count
    assert crowded == {}


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for file in MODULES:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(file)
    assert {name: found for name, found in files.items() if len(found) > 1} == {}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_each_argument_and_its_result(name):
    function = getattr(benchctl, name)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^ {4}([*\w, ]+):", text, re.M)))
    assert [each for each in signature.parameters if each not in described] == []
    assert signature.return_annotation is None or re.search(r"^(Returns|Yields):", text, re.M)
