"""Effect sizes, and the library sizes that they depend on."""
