"""The market simulator, fault injection, and measures of detection quality."""
