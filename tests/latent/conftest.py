import pytest

from fertjax.compute.batching import for_one
from fertjax.latent.prior import Prior
from tests.latent.series import BARE, PARAMETERS


@pytest.fixture(scope="package")
def prior():
    return for_one(Prior.with_parameters, (), BARE, PARAMETERS)
