"""Finds the state, the reference and the command among a log's signals, from their values.

Excerpt ─ Table ─ Relations ─ PolicyFit ─ Candidate ─ Loop ─ Option ─ Guess ─ a parameter file
"""
