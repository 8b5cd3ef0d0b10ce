"""From evidence to incidents, and the records that tell of them."""
