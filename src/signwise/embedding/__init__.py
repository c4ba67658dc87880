"""The embed stage: coordinates in which similar conditions lie close together.

`api` gathers the blocks. Each is made from one of the `columns` of the scores or of a table, by
`blocks`, `quantities` or `structure_block`. `lookup` matches a table's rows to the conditions.
"""
