"""Learn what a country's past leaves in its P/F ratios: `python -m tools.make_histories`."""

import json

import numpy as np
import pandas as pd
from scipy import special, stats

import fertjax as fj
from fertjax.inputs.splitting import split_groups
from fertjax.rates.census import completeness
from fertjax.rates.census.parities import IN_GROUP

CREDIT = ["United Nations, DESA, Population Division: World Population Prospects 2022"]
FIRST_YEAR, LOWEST_TFR = 1985, 1.5
"""By then the oldest women's first births lie within the UN's series."""
COMPONENTS, POOLED_SHARE, ROUNDS = 10, 0.3, 40
STALLS, STALL_COMPONENTS = {10: 0.1, 40: 0.1}, 3
"""The share of censuses whose fertility has not changed for so many years."""


def censuses():
    """Each country and year, with its rates by age at the year's end and its parities."""
    table = fj.read_schedules("wpp2022").pivot_table("rate", ["m49", "year"], "age")
    singles = split_groups(np.arange(0, 46, 5), table.to_numpy()).reshape(-1, 72, 45)
    rates = (singles + np.pad(singles[..., :-1], ((0, 0), (0, 0), (1, 0)))) / 2
    parities = rates.cumsum(axis=2)
    for year in range(1, 72):
        parities[:, year, 1:] = parities[:, year - 1, :-1] + rates[:, year, 1:]
    keys = table.index.to_frame(index=False).assign(tfr=5 * table.sum(axis=1).to_numpy())
    return keys, rates.reshape(-1, 45), parities.reshape(-1, 45)


def after_a_stall(rates, parities, years):
    """The parities, had each year's rates gone on unchanged for so many years."""
    for _ in range(years):
        parities = np.pad(parities[:, :-1], ((0, 0), (1, 0))) + rates
    return parities


def learn(keys, rates, parities):
    """The UN's series are smoothed, and have fewer stalls than surveys show. So some are added."""
    parts = [(1 - sum(STALLS.values()), mixture(keys, rates, parities, COMPONENTS))]
    for years, share in STALLS.items():
        stalled = after_a_stall(rates, parities, years)
        parts.append((share, mixture(keys, rates, stalled, STALL_COMPONENTS)))
    weighted = (part._replace(weight=share * part.weight) for share, part in parts)
    return completeness.PastFertility(*map(np.concatenate, zip(*weighted, strict=True)))


def mixture(keys, rates, parities, components, pooled_share=POOLED_SHARE):
    """By EM. Countries are few, so each covariance is drawn towards their mean."""
    used = keys.eval(f"year >= {FIRST_YEAR} and tfr >= {LOWEST_TFR}").to_numpy()
    log_parity = np.log(IN_GROUP / 5 @ parities[used].T + 1e-4)
    features = completeness.features_of(log_parity, rates[used].T).T
    shares = np.eye(components)[pd.qcut(keys["tfr"][used], components, labels=False)]
    for _ in range(ROUNDS):
        weight, mean = shares.mean(axis=0), shares.T @ features / shares.sum(axis=0)[:, None]
        own = np.array([np.cov(features.T, aweights=share, bias=True) for share in shares.T])
        covariance = (1 - pooled_share) * own + pooled_share * np.tensordot(weight, own, 1)
        noise = np.diag(completeness.REPORTING_SD**2) / 4
        logs = [
            stats.multivariate_normal.logpdf(features, m, c + noise)
            for m, c in zip(mean, covariance, strict=True)
        ]
        shares = special.softmax(np.transpose(logs) + np.log(weight), axis=1)
    return completeness.PastFertility(weight, mean, covariance)


def main():
    learnt = {name: own.round(7).tolist() for name, own in learn(*censuses())._asdict().items()}
    text = json.dumps({"learnt_from": CREDIT} | learnt, separators=(",", ":"))
    completeness.SHIPPED.write_text(text.replace(',"', ',\n"') + "\n", "utf-8")


if __name__ == "__main__":
    main()
