"""Turns the record of an evaluation into sentences, tables, figures and files."""
