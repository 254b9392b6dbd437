"""The live page of a running node. It knows the node only by its results, as JSON."""
