"""A column of lists or records stops nothing, unless an option names it."""

import pytest
from screens import DESIGN, assert_same_scores, cells

import signwise
from signwise import InputError


@pytest.mark.parametrize("nested", [["g1", "g2"], {"guide": "g1"}])
@pytest.mark.parametrize("as_parquet", [False, True])
def test_a_nested_column_is_skipped_or_named_in_the_refusal(tmp_path, nested, as_parquet):
    source = cells()
    source.obs["guides"] = [None, *[nested] * (source.n_obs - 1)]
    source.var["aliases"] = [nested] * source.n_vars
    if as_parquet:
        source.obs.join(source.to_df()).to_parquet(source := tmp_path / "in.parquet")
    assert_same_scores(signwise.zscore(source, **DESIGN), signwise.zscore(cells(), **DESIGN))
    assert "'guides' holds lists or records" in str(signwise.info(source))
    with pytest.raises(InputError, match="'guides' holds lists or records"):
        signwise.zscore(source, **DESIGN, batch="guides")
