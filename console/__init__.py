"""The supervisor's page and its JSON API."""
