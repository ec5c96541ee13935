import json

import numpy as np
import pandas as pd
import pytest
from fixed_fits import STORED, catalogue, numbers, processor

FITS = catalogue()


@pytest.mark.parametrize("name", FITS)
def test_a_fixed_seed_gives_the_stored_numbers(name):
    stored, fit = json.loads(STORED.read_text()), FITS[name]()
    found = numbers(fit)
    assert found.keys() == stored[name].keys()
    if stored["processor"] == processor():
        for key, values in stored[name].items():
            np.testing.assert_allclose(found[key], values, rtol=0, atol=1e-8, err_msg=key)
        return
    table = (fit.table() if hasattr(fit, "table") else fit).select_dtypes("number")
    before = pd.DataFrame(np.reshape(stored[name]["table"], table.shape), table.index, table.columns)
    for column in table.columns.intersection(["estimate", "bound_low", "bound_high"]):
        assert table[column].isna().equals(before[column].isna()), column
        assert not ((table[column] - before[column]).abs() > table["std_error"].fillna(1) + 1e-8).any(), column
