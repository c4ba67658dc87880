"""Users' screens: a matrix in any format, its annotations, and their sample sheets."""
