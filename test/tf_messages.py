"""``tf2_msgs/TFMessage``, which PyPI's ROS wheels lack, built by the generators that they hold."""

import os
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import numpy as np

DEFINITION = """#include "geometry_msgs/msg/TransformStamped.idl"
module tf2_msgs { module msg {
  struct TFMessage { sequence<geometry_msgs::msg::TransformStamped> transforms; };
}; };
"""
SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
# Each library's sources, in the order in which they need each other.
LIBRARIES = {
    "rosidl_generator_c": ["functions.c", "description.c"],
    SUPPORTS[0]: ["type_support_c.cpp"],
    SUPPORTS[1]: ["type_support.c"],
}


def generate(package):
    from rosidl_generator_c.cli import GenerateC
    from rosidl_generator_py.cli import GeneratePython
    from rosidl_generator_type_description.cli import HashTypeDescription
    from rosidl_typesupport_c.cli import GenerateCTypesupport
    from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport
    from rosidl_typesupport_introspection_c.cli import GenerateIntrospectionCTypesupport

    (package / "msg").mkdir(parents=True)
    (package / "msg/TFMessage.idl").write_text(DEFINITION)
    given = "tf2_msgs", [f"{package}:msg/TFMessage.idl"], [f"{sys.prefix}/share"], package
    hashes = HashTypeDescription("hash").generate_type_hashes(*given)
    GenerateC("c").generate(*given, type_description_files=hashes)
    GeneratePython("py", typesupport_implementations=["rosidl_typesupport_c"]).generate(*given)
    GenerateCTypesupport("c", typesupport_implementations=SUPPORTS).generate(*given)
    GenerateFastRTPSCTypesupport("fastrtps").generate(*given)
    GenerateIntrospectionCTypesupport("introspection").generate(*given)


def compile_in(package):
    folders = [package.parent, sysconfig.get_path("include"), np.get_include()]
    folders += [Path(sys.prefix, "include"), *Path(sys.prefix, "include").iterdir()]
    flags = ["-shared", "-fPIC", "-w", "-Wl,--no-as-needed,-rpath,$ORIGIN"]
    flags += [f"-I{folder}" for folder in folders]
    linked = sorted(Path(sys.prefix, "lib").glob("libgeometry_msgs__*.so"))

    def link(name, sources):
        command = ["cc", *flags, *sources, *linked, "-lstdc++", f"-Wl,-soname,{name}", "-o", name]
        subprocess.run(command, cwd=package, check=True)
        linked.append(package / name)

    for library, endings in LIBRARIES.items():
        sources = [f"msg/detail/tf_message__{ending}" for ending in endings]
        link(f"libtf2_msgs__{library}.so", sources)
    sources = ["msg/tf_message__type_support.cpp", *package.glob("**/_tf*_s.*c")]
    link("tf2_msgs_s__rosidl_typesupport_c.so", sources)


def provide(folder):
    """Return a folder for ``sys.path``, into which the package is built unless ROS has it."""
    if not find_spec("tf2_msgs"):
        environment = os.environ | {"AMENT_PREFIX_PATH": sys.prefix}
        subprocess.run([sys.executable, __file__, folder], env=environment, check=True)
    return str(folder)


if __name__ == "__main__":
    generate(Path(sys.argv[1], "tf2_msgs"))
    compile_in(Path(sys.argv[1], "tf2_msgs"))
