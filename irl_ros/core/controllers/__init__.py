"""The kinds of agent: a folder for each."""
