<?xml version="1.0"?>
<!-- A 0.1 kg mass that slides along a tilting beam; zero is level and centred. -->
<robot name="ballbeam">
  <link name="world">
    <visual>
      <origin xyz="0 0 -0.22" rpy="0 0 0"/>
      <geometry><box size="0.06 0.1 0.4"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="beam">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.5"/>
      <inertia ixx="0.0001" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="4 0.08 0.02"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="ball">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="0.1"/>
      <inertia ixx="1e-06" iyy="1e-06" izz="1e-06" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><sphere radius="0.06"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="tilt" type="continuous">
    <parent link="world"/>
    <child link="beam"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="3" velocity="1000"/>
  </joint>
  <joint name="slide" type="prismatic">
    <parent link="beam"/>
    <child link="ball"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2" upper="2" effort="0" velocity="1000"/>
  </joint>
</robot>
