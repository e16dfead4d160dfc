"""Materials, transitions and stacks."""
