"""Effective sample sizes, by Geyer's initial monotone sequence."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from fertjax.engine.arrays import Chains, PerRow, Rows, namespace, on_host, pick

DIRECT_LAGS = (8, 32)
"""On the host, rows get as many lags as they need: these by products, and then all by FFT."""
Means = Float[Any, "rows chains"]


def chain_means(chains: Chains) -> Means:
    xp = namespace(chains)
    return xp.vecdot(chains, xp.ones(chains.shape[2], chains.dtype)).astype(float) / chains.shape[2]


def _by_products(spaced: Chains, lags: int) -> Rows:
    """Zeros between the chains let one long product stand for a short one in each chain."""
    flat = spaced.reshape(len(spaced), -1)
    shifted = np.lib.stride_tricks.sliding_window_view(flat, flat.shape[1] - lags + 1, axis=1)
    return np.vecdot(shifted[:, :1], shifted).astype(float)


def _by_fft(centred: Chains, lags: int) -> Rows:
    fft, size = namespace(centred).fft, 1 << (2 * lags + 2).bit_length()
    spectrum = fft.rfft(centred, size)
    return fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1), size)[:, :lags]


def _time(products: Rows, means: Means, length: int) -> tuple[PerRow, Any]:
    """The autocorrelation time from summed lagged products; and whether it needs more lags."""
    xp = namespace(products)
    covariance = products / (means.shape[1] * length)
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    rho = xp.where(np.arange(rho.shape[1]) == 0, 1.0, rho)
    pairs = rho[:, ::2] + rho[:, 1::2]
    places, ended = np.arange(pairs.shape[1]), ~(pairs > 0)
    end = (ended | (places == places[-1])).argmax(axis=1)
    falling = np.minimum.accumulate(pairs, axis=1) if on_host(pairs) else jax.lax.cummin(pairs, 1)
    total = (falling * (places < end[:, None])).sum(axis=1)
    return 2 * total - 1 + xp.maximum(pick(rho, 2 * end), 0), ~ended.any(axis=1)


def _time_on_host(chains: Chains, means: Means, most_lags: int) -> PerRow:
    rows, count, length = chains.shape
    spaced = np.zeros((rows, count, length + DIRECT_LAGS[-1]), chains.dtype)
    np.subtract(chains, means.astype(chains.dtype)[:, :, None], out=spaced[..., :length])
    time, left = np.empty(rows), np.arange(rows)
    for lags in (*(lags for lags in DIRECT_LAGS if lags < most_lags), most_lags):
        products = (_by_fft if lags == most_lags else _by_products)(spaced, lags)
        time[left], unfinished = _time(products, means[left], length)
        left, spaced = left[unfinished], spaced[unfinished]
        if not len(left):
            break
    return time


def effective_size(chains: Chains) -> PerRow:
    """Each row's draws over its autocorrelation time. A constant row counts in full."""
    xp, (_, count, length) = namespace(chains), chains.shape
    means, most_lags, size = chain_means(chains), (length - 1) // 2 * 2, count * length
    if on_host(chains):
        time = _time_on_host(chains, means, most_lags)
    else:
        centred = chains - means.astype(chains.dtype)[:, :, None]
        time = _time(_by_fft(centred, most_lags), means, length)[0]
    return size / xp.maximum(xp.nan_to_num(time, nan=1.0), 1 / math.log10(size))
