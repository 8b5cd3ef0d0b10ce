"""Files in, tick columns out."""
