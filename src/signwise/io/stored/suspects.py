"""Where the scores of single cells record what makes calls suspect."""

# In `uns`: whether the values look imputed.
IMPUTED = "imputed"
# With a column's name after it, a layer: 1 where a shift between its labels explains the change.
SHIFTED_BY = "shifted_by_"
