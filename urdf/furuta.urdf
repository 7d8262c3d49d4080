<?xml version="1.0"?>
<!-- A desktop rotary pendulum; zero is upright. -->
<robot name="furuta">
  <link name="world">
    <visual>
      <origin xyz="0 0 -0.035" rpy="0 0 0"/>
      <geometry><cylinder radius="0.03" length="0.06"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="arm">
    <inertial>
      <origin xyz="0.0425 0 0"/>
      <mass value="0.095"/>
      <inertia ixx="1e-07" iyy="5.71979167e-05" izz="5.71979167e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.0425 0 0" rpy="0 0 0"/>
      <geometry><box size="0.085 0.008 0.008"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.0645"/>
      <mass value="0.024"/>
      <inertia ixx="3.3282e-05" iyy="3.3282e-05" izz="1e-07" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.0645" rpy="0 0 0"/>
      <geometry><cylinder radius="0.004" length="0.129"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="motor" type="continuous">
    <parent link="world"/>
    <child link="arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit effort="0.05" velocity="1000"/>
  </joint>
  <joint name="hinge" type="continuous">
    <parent link="arm"/>
    <child link="pole"/>
    <origin xyz="0.085 0 0"/>
    <axis xyz="1 0 0"/>
  </joint>
</robot>
