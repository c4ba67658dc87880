"""`run`: a config is turned into the other commands, of which only the outdated are carried out."""
