"""methods.txt: what was done, as a paragraph for a paper."""
