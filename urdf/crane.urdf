<?xml version="1.0"?>
<!-- A 10 kg trolley with a 5 kg load on a stiff rope of 1.5 m; zero is hanging. -->
<robot name="crane">
  <link name="world">
    <visual>
      <origin xyz="1.75 0 3" rpy="0 0 0"/>
      <geometry><box size="4.9 0.04 0.04"/></geometry>
      <material name="grey"><color rgba="0.55 0.55 0.6 1"/></material>
    </visual>
  </link>
  <link name="trolley">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="10"/>
      <inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="0.4 0.2 0.16"/></geometry>
      <material name="blue"><color rgba="0.12 0.47 0.71 1"/></material>
    </visual>
  </link>
  <link name="load">
    <inertial>
      <origin xyz="0 0 -1.5"/>
      <mass value="5"/>
      <inertia ixx="0.02" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.75" rpy="0 0 0"/>
      <geometry><cylinder radius="0.008" length="1.5"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
    <visual>
      <origin xyz="0 0 -1.5" rpy="0 0 0"/>
      <geometry><box size="0.22 0.22 0.22"/></geometry>
      <material name="orange"><color rgba="1 0.5 0.05 1"/></material>
    </visual>
  </link>
  <joint name="travel" type="prismatic">
    <parent link="world"/>
    <child link="trolley"/>
    <origin xyz="0 0 3"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.5" upper="4" effort="60" velocity="1.5"/>
  </joint>
  <joint name="sway" type="continuous">
    <parent link="trolley"/>
    <child link="load"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
