"""Size limits on input. docs/spec.md lists them."""

from idapbc_ros._errors import InputError

SPEC_BYTES = 1 << 20
DESCRIPTION_BYTES = 16 << 20
CONTROLLER_BYTES = 32 << 20
MOVING_JOINTS = 32
LINKS = 20_000
NESTING = 64
YAML_VALUES = 50_000
EXPRESSION_CHARACTERS = 20_000
XACRO_SECONDS = 6
XACRO_MEMORY_BYTES = 1 << 30
PRINTED_TERMS = 2_000


def check_part_count(kind: str, count: int) -> None:
    """Refuse a description that has more parts of one kind, such as ``link``, than ``LINKS``."""
    if count > LINKS:
        raise InputError(f"the robot has more than the limit of {LINKS} {kind}s")
