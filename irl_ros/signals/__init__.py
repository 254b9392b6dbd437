"""From named signals, whether live or logged, to aligned blocks of samples."""
