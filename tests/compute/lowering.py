"""What programs would ask of a GPU, read from their text for CUDA."""

import re
from functools import partial

import jax

from fertjax.compute import batching

SERIES_LOGARITHM = str(0x3FE6A09E667F3BCD)
"""A constant that only the CPU's logarithm has."""


def text_for(platform, program):
    with batching.engine_settings():
        mapped = jax.jit(partial(batching.vectorised, program.function))
        return jax.export.export(mapped, platforms=[platform])(*program.inputs).mlir_module()


def assert_suit_a_gpu(programs):
    assert programs
    for program in programs:
        text = text_for("cuda", program)
        assert "lapack" not in text and SERIES_LOGARITHM not in text
        for product in re.findall(r"stablehlo.dot_general.*xf32>", text):
            assert "precision = [HIGHEST, HIGHEST]" in product
        for size in re.findall(r"gesvd\w*\(.*?: \(tensor<[\dx]*?(\d+)xf64>", text):
            assert int(size) <= 32
