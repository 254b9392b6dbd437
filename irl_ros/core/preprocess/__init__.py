"""From samples as they were logged to blocks that can be fitted."""
