"""Finds the state, the reference and the command among a log's signals, from their values.

Excerpt ─ Table ─ Relations ─ PolicyFit ─ Candidate ─ Loop ─ Guess ─ a parameter file
"""
