<?xml version="1.0"?>
<!-- A cart with two poles in series: two passive joints; zero is upright. -->
<robot name="double_cartpole">
  <link name="world">
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="4.4 0.03 0.03"/></geometry>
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
      <geometry><box size="0.3 0.15 0.12"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="lower">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.3"/>
      <inertia ixx="0.00625" iyy="0.00625" izz="1e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25" rpy="0 0 0"/>
      <geometry><cylinder radius="0.015" length="0.5"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <link name="upper">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.3"/>
      <inertia ixx="0.00625" iyy="0.00625" izz="1e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25" rpy="0 0 0"/>
      <geometry><cylinder radius="0.015" length="0.5"/></geometry>
      <material name="green"><color rgba="0.17 0.63 0.17 1"/></material>
    </visual>
  </link>
  <joint name="slider" type="prismatic">
    <parent link="world"/>
    <child link="cart"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2" upper="2" effort="60" velocity="1000"/>
  </joint>
  <joint name="hinge1" type="continuous">
    <parent link="cart"/>
    <child link="lower"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
  <joint name="hinge2" type="continuous">
    <parent link="lower"/>
    <child link="upper"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
