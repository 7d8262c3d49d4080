"""CasADi graphs, and those as C and as native code. Nothing here knows a robot."""
