"""Users' formats in; our own files in and out."""
