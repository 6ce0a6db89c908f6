"""Users' own Python models: loading them, naming them, and carrying them to workers."""
