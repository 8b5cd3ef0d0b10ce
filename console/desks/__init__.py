"""Where a console's knowledge comes from."""
