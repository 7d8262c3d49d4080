<?xml version="1.0"?>
<!-- Two links, motor at the shoulder; zero is upright. -->
<robot name="pendubot">
  <link name="world">
    <visual>
      <origin xyz="0 0.15 0" rpy="0 0 0"/>
      <geometry><box size="0.3 0.2 0.1"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="upper">
    <inertial>
      <origin xyz="0 0 0.5"/>
      <mass value="1"/>
      <inertia ixx="0.083" iyy="0.083" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.5" rpy="0 0 0"/>
      <geometry><cylinder radius="0.04" length="1"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="lower">
    <inertial>
      <origin xyz="0 0 1"/>
      <mass value="1"/>
      <inertia ixx="0.33" iyy="0.33" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 1" rpy="0 0 0"/>
      <geometry><cylinder radius="0.035" length="2"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="shoulder" type="continuous">
    <parent link="world"/>
    <child link="upper"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="60" velocity="1000"/>
  </joint>
  <joint name="elbow" type="continuous">
    <parent link="upper"/>
    <child link="lower"/>
    <origin xyz="0 0 1"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
