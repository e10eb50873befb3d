"""From a checked model to estimates: instruments, moments, the objective and its minimum."""
