"""Postponement, or fewer children? Two simulated regions, whose TFRs both fall after 2005.

python examples/postponement.py [FIGURE]
"""

import sys

import fertjax as fj

BEFORE, AFTER = 2000, 2019

orders = fj.estimate_orders("two_regions")
changes = orders.contrast("year", against=BEFORE).query("year == @AFTER and order == 'all'")
for region, rows in changes.groupby("region"):
    change = rows.set_index("parameter")
    print(f"\n{region}, from {BEFORE} to {AFTER}")
    print(change[["difference", "lower", "upper"]].round(2).to_string())
    if change["upper"]["tempo_adjusted_tfr"] < 0:
        print("The adjusted TFR fell too, so women have fewer children.")
    else:
        print("The adjusted TFR shows no clear fall, so postponement can explain that of the TFR.")

if len(sys.argv) > 1:
    orders.plot(path=sys.argv[1])
