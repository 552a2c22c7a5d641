"""Every public name has an example, and all the code in the docs runs."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_spatial_bayes as ssb

ROOT = Path(__file__).parents[1]
MODULES = [ssb, ssb.datasets, ssb.diagnostics, ssb.effects, ssb.model_selection, ssb.plot]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text()
]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_example(name):
    thing = PUBLIC[name]
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, 0)
    assert test.examples and doctest.DocTestRunner().run(test).failed == 0
    plt.close("all")
    assert name in (ROOT / "docs" / "api.rst").read_text() and "._" not in thing.__module__
    if not name.endswith("Result"):
        described = ", ".join(re.findall(r"^ *(\S.*?) : ", thing.__doc__, re.MULTILINE))
        assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", described))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    exec(compile("\n".join(blocks), str(page), "exec"), {})
    plt.close("all")
