"""What each command does and prints. Each function takes the parsed options, and may return an exit code."""
