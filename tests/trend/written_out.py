"""The model of trends, written out in NumPy. It shares the prior's figures with fertjax, and none
of its algebra: each figure stands at the middle of its year.
"""

import numpy as np
from scipy import special, stats

from fertjax.trend import prior

USUAL = prior.shipped()


def matern(times, length):
    distance = np.sqrt(3) * abs(times[:, None] - times) / length
    return (1 + distance) * np.exp(-distance)


def trend_covariance(years, is_high):
    parts = zip(USUAL.trend_sds[is_high], prior.TREND_YEARS, strict=True)
    return sum(sd**2 * matern(years, length) for sd, length in parts)


def t_variances(rng, degrees, *shape):
    """A normal with such a variance is a Student t."""
    return degrees / rng.chisquare(degrees, shape)


def errors_of(figures, trusted, rng, count):
    """The figures' errors on the log scale: their mean, and `count` draws of their covariance."""
    years, size = figures["year"].to_numpy(), len(figures)
    mean, covariance = np.zeros(size), np.zeros((count, size, size))
    smooth, is_free = matern(years, prior.DRIFT_YEARS), (figures["source"] != trusted).to_numpy()
    covariance += USUAL.shared_sd**2 * np.outer(is_free, is_free) * (1 + smooth) / 2
    for name in figures["source"].unique():
        kind, member = USUAL.kinds[prior.kind_of(name)], (figures["source"] == name).to_numpy()
        noise = t_variances(rng, 3, count, 1, 1) * t_variances(rng, 5, count, 1, size)
        covariance += kind.noise_scale**2 * noise * np.diag(member)
        if name != trusted:
            mean += kind.bias * member
            time = member * (years - years[member].mean()) / prior.SLOPE_YEARS
            for term in (kind.bias_scale * member, kind.slope_scale * time):
                covariance += t_variances(rng, 3, count, 1, 1) * np.outer(term, term)
            covariance += kind.wander_sd**2 * np.outer(member, member) * smooth
    return mean, covariance


def simulated(figures, trusted, rng, level):
    """These figures with a `tfr` that the model drew, and the true TFR of each year."""
    years = np.arange(figures["year"].min(), figures["year"].max() + 1)
    covariance = trend_covariance(years, level > prior.HIGH_TFR)
    trend = rng.multivariate_normal(USUAL.yearly_change * years, covariance)
    trend += np.log(level) - np.median(trend)
    mean, (covariance,) = errors_of(figures, trusted, rng, 1)
    logs = trend[figures["year"] - years[0]] + rng.multivariate_normal(mean, covariance)
    return figures.assign(tfr=np.exp(logs)), np.exp(trend)


def posterior(figures, trusted, count=40_000):
    """Given the variances, each year's log TFR is normal. They are drawn from their prior.

    Returns the weights of those draws, and the normals as (draws, years).
    """
    years = np.arange(figures["year"].min(), figures["year"].max() + 1)
    at, logs = (figures["year"] - years[0]).to_numpy(), np.log(figures["tfr"].to_numpy())
    of_trend = trend_covariance(years, int(figures["tfr"].median() > prior.HIGH_TFR)) + 1
    usual_trend = logs.mean() + USUAL.yearly_change * (years - figures["year"].mean())
    bias, errors = errors_of(figures, trusted, np.random.default_rng(0), count)
    covariance, gaps = of_trend[np.ix_(at, at)] + errors, logs - bias - usual_trend[at]
    precision = np.linalg.inv(covariance)
    weights = special.softmax(-(np.linalg.slogdet(covariance)[1] + precision @ gaps @ gaps) / 2)
    gain = of_trend[:, at] @ precision
    variance = np.diag(of_trend) - (gain * of_trend[:, at]).sum(axis=2)
    return weights, stats.norm(usual_trend + gain @ gaps, np.sqrt(variance))
