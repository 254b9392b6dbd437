"""The learned loop: one model that simulates, and gives its residuals, poles and response."""
