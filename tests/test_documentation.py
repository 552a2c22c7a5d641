"""Every public name has an example, and the code in the docs prints what the docs show."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sklearn_spatial_bayes as ssb

ROOT = Path(__file__).parents[1]
MODULES = [ssb, *(getattr(ssb, name) for name in ssb._MODULES)]
# Some classes are exported twice, and two are called Custom.
PUBLIC = {getattr(module, name): name for module in MODULES for name in module.__all__}
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in page.read_text(encoding="utf-8")
]
# A block of text straight after a block of code is its output. Code that prints must have one.
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
DECIMAL = r"-?\d+\.\d*"


@pytest.mark.parametrize(("thing", "name"), PUBLIC.items(), ids=list(PUBLIC.values()))
@pytest.mark.slow
def test_docstring_example(thing, name):
    test = doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, 0)
    assert test.examples and doctest.DocTestRunner().run(test).failed == 0
    plt.close("all")
    assert name in (ROOT / "docs" / "api.rst").read_text() and "._" not in thing.__module__
    if not name.endswith("Result"):
        described = ", ".join(re.findall(r"^ *(\S.*?) : ", thing.__doc__, re.MULTILINE))
        assert set(inspect.signature(thing).parameters) <= set(re.findall(r"\w+", described))


def same_output(shown, printed):
    """Words and integers are the same. Decimals may differ by 2%, or by 2 in their last place."""
    shown, printed = (re.findall(rf"{DECIMAL}|\w+", text) for text in (shown, printed))
    if len(shown) != len(printed):
        return False
    for ours, theirs in zip(shown, printed, strict=True):
        if re.fullmatch(DECIMAL, ours) and re.fullmatch(DECIMAL, theirs):
            unit = 10.0 ** -max(len(word.partition(".")[2]) for word in (ours, theirs))
            if float(theirs) != pytest.approx(float(ours), rel=0.02, abs=2.01 * unit):
                return False
        elif ours != theirs:
            return False
    return True


def test_an_output_that_changed_is_noticed():
    shown = "rho  0.41 [-0.10, 0.6]\nrows 49"
    assert same_output(shown, "rho 0.42  [-0.1, 0.61]\n rows  49\n")
    for old, new in [("0.41", "0.44"), ("-0.10", "0.10"), ("49", "48"), ("rho", "tau"), ("49", "")]:
        assert not same_output(shown, shown.replace(old, new))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_code_in_the_docs_prints_what_they_show(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        exec(compile(code, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert same_output(shown, printed), f"{code}\nnow prints\n\n{printed}"
    plt.close("all")


def test_the_changelog_starts_with_this_version():
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (\d\S+)", changes, re.MULTILINE)[0] == ssb.__version__
