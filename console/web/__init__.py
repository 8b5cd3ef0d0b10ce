"""The HTTP side: routes, who may use them, and the server."""
