<?xml version="1.0"?>
<!-- A 1 kg cart and a 1 kg bob on a 1 m pole; zero is upright. -->
<robot name="cartpole">
  <link name="world">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="6.4 0.03 0.03"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="cart">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="1"/>
      <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="0.4 0.2 0.16"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 1"/>
      <mass value="1"/>
      <inertia ixx="1e-06" iyy="1e-06" izz="1e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.5" rpy="0 0 0"/>
      <geometry><cylinder radius="0.015" length="1"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
    <visual>
      <origin xyz="0 0 1" rpy="0 0 0"/>
      <geometry><sphere radius="0.07"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="slider" type="prismatic">
    <parent link="world"/>
    <child link="cart"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" effort="40" velocity="1000"/>
  </joint>
  <joint name="hinge" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
