"""What a program or a notebook calls: fit a log, and use the result. The commands call it too."""
