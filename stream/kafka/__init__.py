"""The live runner: consumer groups, transactions and stored state."""
