"""What is taken out of the values before they are compared. These modules take arrays."""
