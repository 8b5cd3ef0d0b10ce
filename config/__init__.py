"""Settings: their models, the built-in profiles and feed mappings, and how they are loaded."""
