"""The tables and files that are made from an `Evaluation` once its calls are chosen."""
