"""Works out a mapping from a sample of an unknown feed."""
