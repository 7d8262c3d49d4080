<?xml version="1.0"?>
<!-- A planar aircraft with two thrusters: its input matrix depends on the pitch. -->
<robot name="pvtol">
  <link name="world"/>
  <link name="x_carrier">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="1e-06"/>
      <inertia ixx="1e-09" iyy="1e-09" izz="1e-09" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="z_carrier">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="1e-06"/>
      <inertia ixx="1e-09" iyy="1e-09" izz="1e-09" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="body">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="1"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="0.5 0.08 0.03"/></geometry>
      <material name="green"><color rgba="0.17 0.63 0.17 1"/></material>
    </visual>
    <visual>
      <origin xyz="-0.2 0 0.04" rpy="0 0 0"/>
      <geometry><box size="0.16 0.02 0.01"/></geometry>
      <material name="green"><color rgba="0.17 0.63 0.17 1"/></material>
    </visual>
    <visual>
      <origin xyz="0.2 0 0.04" rpy="0 0 0"/>
      <geometry><box size="0.16 0.02 0.01"/></geometry>
      <material name="green"><color rgba="0.17 0.63 0.17 1"/></material>
    </visual>
  </link>
  <joint name="x" type="prismatic">
    <parent link="world"/>
    <child link="x_carrier"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-20" upper="20" effort="0" velocity="1000"/>
  </joint>
  <joint name="z" type="prismatic">
    <parent link="x_carrier"/>
    <child link="z_carrier"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-20" upper="20" effort="0" velocity="1000"/>
  </joint>
  <joint name="pitch" type="continuous">
    <parent link="z_carrier"/>
    <child link="body"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
