"""Stored state: its parts, its bytes and its migrations."""
