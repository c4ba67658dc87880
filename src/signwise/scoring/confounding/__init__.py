"""What a design cannot tell from a treatment. These checks warn, and never change a score."""
