"""The search for a loop's structure. It knows no element by name, and fits nothing of its own."""
