"""The `gyroless` command: one module per verb."""
