<?xml version="1.0"?>
<!-- A 2.3 kg robot on two wheels. The right axle is mirrored, and the battery sits off centre. -->
<robot name="two_wheeler">
  <link name="base_link">
    <inertial>
      <origin xyz="0.004 0 0.14"/>
      <mass value="2.0"/>
      <inertia ixx="0.02" iyy="0.016" izz="0.007" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.13"/>
      <geometry><box size="0.07 0.18 0.3"/></geometry>
    </visual>
  </link>
  <link name="imu_link"/>
  <joint name="imu_mount" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="0 0.02 0.1" rpy="0 0 1.5707963267948966"/>
  </joint>
  <link name="left_tyre">
    <inertial>
      <mass value="0.15"/>
      <inertia ixx="0.00018" iyy="0.00035" izz="0.00018" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.06" length="0.025"/></geometry>
    </visual>
  </link>
  <joint name="left_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="left_tyre"/>
    <origin xyz="0 0.11 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="0.5" velocity="50"/>
  </joint>
  <link name="right_tyre">
    <inertial>
      <mass value="0.15"/>
      <inertia ixx="0.00018" iyy="0.00035" izz="0.00018" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963267948966 0 0"/>
      <geometry><cylinder radius="0.06" length="0.025"/></geometry>
    </visual>
  </link>
  <joint name="right_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="right_tyre"/>
    <origin xyz="0 -0.11 0"/>
    <axis xyz="0 -1 0"/>
    <limit effort="0.5" velocity="50"/>
  </joint>
</robot>
