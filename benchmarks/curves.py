"""Every curve on the HFD at ages 15 to 49: misfit on all schedules, posteriors on some."""

import fertjax as fj
from benchmarks.common import shared, show, skipped_without_data
from fertjax.schedules.curves import CURVES

EVERY = 20


def measure(data, curve, **options):
    status = fj.fit_schedules(data, curve=curve, progress=False, **options).status()
    row = {"curve": curve} | {
        f"share_{name}": (status["status"] == name).mean() for name in ("ok", "warning", "failed")
    }
    return row | {"share_nuts": (status["sampler"] == "nuts").mean()}


def main():
    with skipped_without_data():
        path = shared("schedules/hfd_asfrRR.txt")
        table = fj.read_schedules(path)
        ranking = fj.compare_curves(table, ages=(15, 49), progress=False)
        errors = ranking.groupby("curve")["relative_error"].mean()
        more = {
            name: {"relative_error": errors[name], "wins": ranking.attrs["wins"][name]}
            for name in CURVES
        }
        some = table[table.groupby(["Code", "Year"]).ngroup() % EVERY == 0]
        show("HFD", [measure(some, name, ages=(15, 49)) | more[name] for name in CURVES])
        best = ranking.query("rank == 1")["relative_error"].mean()
        print(f"The best curve by AIC misses by {best:.2%}.")


if __name__ == "__main__":
    main()
