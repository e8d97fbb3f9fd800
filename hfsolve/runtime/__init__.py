"""What a solve needs from its process: threads, memory, files, optional packages, and the errors that users see."""
