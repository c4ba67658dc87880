"""The models themselves: one module or folder for each entry of the catalogue."""
