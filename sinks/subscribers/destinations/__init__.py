"""The places that a subscription can deliver to."""
