"""Work on a matrix of any size, a block at a time, within a memory budget."""
