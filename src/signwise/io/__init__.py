"""Three kinds of file: users' `screens`, tables of `text`, and those that we have `stored`."""
