"""What the user sees and keeps: the terminal, logs and pictures."""
