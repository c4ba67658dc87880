"""Tables of text, workbooks and Parquet files: from bytes to labels and numbers."""
