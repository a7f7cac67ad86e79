"""What users call: the drop-in classes, `solve`, and their checkpoints."""
