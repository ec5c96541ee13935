import json

import numpy as np
import pytest
from fixed_fits import STORED, catalogue, numbers

FITS = catalogue()


@pytest.mark.parametrize("name", FITS)
def test_a_fixed_seed_gives_the_stored_numbers(name):
    stored, found = json.loads(STORED.read_text())[name], numbers(FITS[name]())
    assert found.keys() == stored.keys()
    for key, values in stored.items():
        np.testing.assert_allclose(found[key], values, rtol=0, atol=1e-8, err_msg=key)
