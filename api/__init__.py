"""What `import tickwatch` offers."""
