"""Speed, memory and basin measurements. Each is a ratio within one run; none is a test."""
