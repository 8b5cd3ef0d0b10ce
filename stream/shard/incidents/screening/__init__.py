"""What is worth a supervisor's attention: budgets, habits and verdicts."""
