"""Text read and written: YAML, expressions, URDF and xacro."""
