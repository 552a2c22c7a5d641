"""Is ``integration_.error`` honest, and does ``tol`` deliver? Thirty models and exact posteriors.

python -m benchmarks.integration [--tol 0.02] [--write] [model ...]

The exact posteriors are stored in ``integration.json``, and those that it lacks are computed.
After changing a model, delete its line there.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import pandas as pd

from .integration_exact import compared, posterior
from .integration_models import MODELS, Case
from .pages import markdown, write_section

STORED = Path(__file__).with_suffix(".json")
POINTS = ["2.5%", "50%", "97.5%"]
SLACK = 0.05


def reference(name):
    """For each row: the exact quantiles, the sd, and the quantiles' own standard error in sds."""
    found = json.loads(STORED.read_text()) if STORED.exists() else {}
    if name not in found:
        problem = Case(name).problem()
        found[name] = posterior(problem, 2**18 if problem.is_low_rank else 2**17)
        lines = (f"{json.dumps(key)}: {json.dumps(found[key])}" for key in MODELS if key in found)
        STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return pd.DataFrame(found[name]["rows"], [*POINTS, "sd", "noise"]).T


def errors(name, fitted):
    """Each row's true and reported error, and the quantile that is furthest off."""
    exact, summary = reference(name), fitted.summary()
    if set(exact.index) != set(summary.index):
        raise ValueError(f"{name} has the rows {list(summary.index)}, not {list(exact.index)}.")
    found = summary[POINTS].apply(lambda row: compared(row.name, row), axis=1)
    shifts = (found - exact[POINTS]).div(exact["sd"], axis=0).abs()
    return pd.DataFrame(
        {
            "point": shifts.idxmax(axis=1),
            "true": shifts.max(axis=1, skipna=False),
            "reported": fitted.integration_.error,
            "noise": exact["noise"],
        }
    )


def is_honest(rows):
    return rows["true"] <= 2 * rows["reported"] + SLACK


def is_headline(rows):
    """Coefficients, rho and lambda."""
    return ~rows.index.str.match("sigma2|range_|phi_|lambda_")


def measure(name, tol):
    case = Case(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        fitted = case.estimator.set_params(tol=tol).fit(case.X, case.y)
        seconds = time.process_time() - start
        rows, how = errors(name, fitted), fitted.integration_
    print(
        f"{name:19} true {rows['true'].max():.3f}  reported {rows['reported'].max():.3f}"
        f"{seconds:6.1f} s{how.n_evaluations:7} evaluations  {how.method}",
        *(f"\n    {own.category.__name__}: {own.message}" for own in caught),
        flush=True,
    )
    return rows.assign(model=name, seconds=seconds, warned=bool(caught))


def figures(rows, tol):
    """What is measured, its value, and its target."""
    fits = rows.groupby("model").first()
    if tol is not None:
        return [
            [f"`tol={tol:g}`: largest true error", f"{rows['true'].max():.3f}", f"{2.5 * tol:g}"],
            [f"`tol={tol:g}`: fits that warn", f"{fits.warned.sum()} of {len(fits)}", ""],
            [
                f"`tol={tol:g}`: median and longest time",
                f"{fits.seconds.median():.1f} s, {fits.seconds.max():.1f} s",
                "",
            ],
        ]
    true, reported = rows["true"].median(), rows["reported"].median()
    return [
        [
            f"rows whose true error is at most twice the reported one plus {SLACK}",
            f"{is_honest(rows).mean():.1%} of {len(rows)}",
            "95%",
        ],
        ["median true error", f"{true:.3f}", ""],
        ["median reported error", f"{reported:.3f}", f"{3 * true + SLACK:.3f}"],
        [
            "largest true error of a coefficient, `rho` or `lambda`",
            f"{rows['true'][is_headline(rows)].max():.3f}",
            "0.15",
        ],
        ["largest true error of any row", f"{rows['true'].max():.3f}", ""],
    ]


def study(names, tol):
    names = [name for name in names if tol is None or not MODELS[name].poisson]
    if not names:
        return []
    rows = pd.concat([measure(name, tol) for name in names])
    shown = rows[["model", "point", "true", "reported", "noise"]].round(3)
    print("\nThe worst rows; noise is the reference's standard error:")
    print(shown.nlargest(12, "true").to_string(), end="\n\n")
    if len(understated := shown[~is_honest(rows)]):
        print("Understated errors:", understated.to_string(), sep="\n", end="\n\n")
    return figures(rows, tol)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help=f"by default, all of: {', '.join(MODELS)}")
    parser.add_argument("--tol", type=float, help="fit the Gaussian models with this tol")
    parser.add_argument(
        "--write",
        action="store_true",
        help="fit by default and with tol (0.02 unless given), and update docs/accuracy.md",
    )
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"no model is called {', '.join(sorted(unknown))}; --help lists them")
    if options.write and options.models:
        parser.error("--write needs all the models, so name none")
    tols = [None, options.tol or 0.02] if options.write else [options.tol]
    lines = [line for tol in tols for line in study(options.models or MODELS, tol)]
    table = markdown(["errors in posterior sds", "measured", "target"], lines)
    if options.write:
        write_section("accuracy.md", "integration", table)
    else:
        print(table)


if __name__ == "__main__":
    main()
