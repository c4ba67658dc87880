"""The default model. `model` holds its equations, and calls the other modules in turn."""
