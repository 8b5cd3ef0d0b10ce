"""The quick way from JSON to columns: one kernel, which runs any mapping as a small program.

It only ever accepts. A message that it is unsure of is left whole to the recogniser, which is its
reference. It also knows no pattern, name or side: it asks Python about each new text, and keeps
the answer.
"""
