import pytest

from fertjax.compute.batching import for_one
from fertjax.latent.prior import SeriesPrior
from tests.latent.series import BARE, PARAMETERS


@pytest.fixture(scope="package")
def prior():
    return for_one(SeriesPrior.with_parameters, (), BARE, PARAMETERS)
