"""From a symbol's trades and quotes to one price."""
