"""Tables of text or of typed columns, from files or from memory."""
