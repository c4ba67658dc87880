"""One module for each kind of question. Each turns the conditions' labels into weights."""
