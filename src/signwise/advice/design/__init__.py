"""Works out the role of each column of a screen."""
