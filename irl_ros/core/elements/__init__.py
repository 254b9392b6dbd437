"""What a loop has beside its plant and its policy: a file for each kind of element."""
