"""The second stage, which watches groups of symbols on their closed bars."""
