"""The 35-candidate search beside a loop over R's mgcv; and time and memory against the rows."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.common import process, shared, show, skipped_without_data, timed


def against_mgcv(name, cells, folder):
    def search():
        return fj.select_apc(cells, outcome="yes", trials="asked", covariates=["x"], progress=False)

    search()
    ours, seconds = timed(search, 5)
    paths = [folder / part for part in ("cells.csv", "models.txt", "mgcv.csv")]
    cells.to_csv(paths[0], index=False)
    paths[1].write_text("\n".join(ours["model"]) + "\n")
    subprocess.run(["Rscript", Path(__file__).with_name("search.R"), *paths], check=True)
    both = ours.merge(pd.read_csv(paths[2]))
    # A pair is swapped if mgcv orders it the other way by more than the 0.02 that ABIC is good to.
    swapped = np.triu(np.subtract.outer(*[both["mgcv"].to_numpy()] * 2) > 0.02).sum()
    gaps, loop = both["abic"] - both["mgcv"], both["seconds"][0]
    row = {"data": name, "fertjax_s": seconds, "mgcv_s": loop, "ratio": loop / seconds}
    return row | {"pairs_swapped": swapped, "abic_gap_min": gaps.min(), "abic_gap_max": gaps.max()}


def respondents(count, folder):
    rng, names = np.random.default_rng(0), ["x", *(f"x{n}" for n in range(2, 7))]
    women = fj.simulate_apc(model="G{x}A{x}P{x}C{x}", women=count).drop(columns="probability")
    women.assign(**{name: rng.integers(0, 2, count) for name in names[1:]}).to_csv(
        folder / "women.csv", index=False
    )
    model = "".join(f"{letter}{{{','.join(names)}}}" for letter in "GAPC")
    return {"respondents": count} | process(
        "-m", "fertjax", "apc", folder / "women.csv", "--outcome", "using", "--model", model
    )


def main():
    women = fj.simulate_apc(model="G{x}A{x}P{x}C{x}").assign(age=lambda t: t["age"] // 5 * 5)
    cells = women.groupby(["year", "age", "x"], as_index=False)["using"].agg(
        yes="sum", asked="size"
    )
    tables = {"simulated": cells}
    with skipped_without_data():
        path = shared("surveys/gss_cells.csv")
        tables["GSS"] = pd.read_csv(path).rename(columns={"college": "x"})
    with tempfile.TemporaryDirectory() as name:
        if shutil.which("Rscript"):
            show("35 candidates", [against_mgcv(*item, Path(name)) for item in tables.items()])
        else:
            print("Skipped: the comparison with mgcv needs R and mgcv (Debian's r-cran-mgcv).")
        rows = [respondents(count, Path(name)) for count in (100_000, 100_000, 1_000_000)]
        show(
            "Six binary covariates, the full model, as a whole process; the first run compiles",
            rows,
        )


if __name__ == "__main__":
    main()
