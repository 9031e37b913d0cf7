"""Small jobs as whole processes, against importing the libraries."""

import tempfile

from benchmarks.common import process, show

SCRIPT = "import fertjax as fj; fj.fit_schedules('ethiopia2011', curve='skew_normal').rates()"
JOBS = {
    "fit ethiopia2011 --curve skew_normal": (
        "-m",
        "fertjax",
        "fit",
        "ethiopia2011",
        "--curve",
        "skew_normal",
    ),
    "the same in Python, with rates()": ("-c", SCRIPT),
    "compare ethiopia2011": ("-m", "fertjax", "compare", "ethiopia2011"),
    "estimate ethiopia2011": ("-m", "fertjax", "estimate", "ethiopia2011"),
}


def seconds(*arguments, repeats=3, **environment):
    return min(process(*arguments, **environment)["seconds"] for _ in range(repeats))


def main():
    rows = []
    for job, arguments in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            first, later = (seconds(*arguments, repeats=n, FERTJAX_CACHE=cache) for n in (1, 2))
        unit = seconds("-c", "import jax, numpyro, pandas", repeats=2)
        rows.append({"job": job, "unit_s": unit, "first_use": first / unit, "later": later / unit})
    show("Whole processes, in units of importing jax, numpyro and pandas", rows)


if __name__ == "__main__":
    main()
