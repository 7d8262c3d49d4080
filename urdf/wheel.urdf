<?xml version="1.0"?>
<!-- A pendulum with a reaction wheel at its tip; zero is upright. -->
<robot name="wheel">
  <link name="world">
    <visual>
      <origin xyz="0 0.02 0" rpy="0 0 0"/>
      <geometry><box size="0.06 0.02 0.02"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.1"/>
      <mass value="0.1"/>
      <inertia ixx="0.0002" iyy="0.0002" izz="1e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.1" rpy="0 0 0"/>
      <geometry><cylinder radius="0.006" length="0.2"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="wheel">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.25"/>
      <inertia ixx="0.0004" iyy="0.0008" izz="0.00041" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.012 0" rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="0.06" length="0.01"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
    <visual>
      <origin xyz="0 -0.012 0" rpy="0 0 0"/>
      <geometry><box size="0.14 0.012 0.012"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="hinge" type="continuous">
    <parent link="world"/>
    <child link="pole"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="motor" type="continuous">
    <parent link="pole"/>
    <child link="wheel"/>
    <origin xyz="0 0 0.2"/>
    <axis xyz="0 1 0"/>
    <limit effort="0.4" velocity="1000"/>
  </joint>
</robot>
