"""Our own files: their headers, reading them back, and writing them whole or not at all."""
