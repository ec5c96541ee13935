"""What a learner is, and how the user's choice becomes one."""
