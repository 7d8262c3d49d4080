"""The one place where the law is written: a design as a CasADi graph, and that as fast code."""
