"""Messages in, tick columns out."""
