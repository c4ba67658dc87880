"""What every stage runs on: memory, blocks, parallel maps, signals, messages and progress."""
