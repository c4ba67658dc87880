"""Groups of options, which one command or several take."""
