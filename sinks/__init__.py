"""The alert record and the places it goes."""
