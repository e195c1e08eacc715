"""What is done, stale or doubtful in a study, and why."""
